//! The C preprocessor for GLSL and HLSL.

use std::collections::HashSet;

use super::{compiler, condition, dialects, hints, macros::Macros};
use crate::{
    error::Result,
    shader::{
        Source,
        files::{File, FileId, Loader},
        language::Language,
        limits::INCLUDE_DEPTH,
        text::{Conditionals, Lexer, Token, TokenKind, to_text},
    },
};

/// The version of GLSL that names none.
const DEFAULT_VERSION: &str = "#version 450";

struct Preprocessor<'a, 'b> {
    loader: &'a mut Loader<'b>,
    language: Language,
    macros: Macros,
    version: Option<Token>,
    /// The stack of files that are being read. The shader's own file is first.
    open: Vec<File>,
    once: HashSet<FileId>,
    /// The `GL_` names that glslang has been asked about.
    probed: HashSet<String>,
    output: Vec<Token>,
}

/// The tokens that glslang is to see, with `#version` first and no macros or includes left.
pub(super) fn run(
    source: &Source,
    loader: &mut Loader,
    root: &File,
    language: Language,
    macros: &[(String, String)],
) -> Result<Vec<Token>> {
    let mut this = Preprocessor {
        loader,
        language,
        macros: Macros::default(),
        version: None,
        open: Vec::new(),
        once: HashSet::new(),
        probed: HashSet::new(),
        output: Vec::new(),
    };
    this.define("__FILE__", "0")?;
    if language == Language::Glsl {
        this.define("VULKAN", "100")?;
        this.define("__VERSION__", "450")?;
    }
    macros.iter().try_for_each(|(name, value)| this.define(name, value))?;
    for (name, value) in &source.defines {
        this.define(name, &value.0)?;
    }
    this.read(root)?;
    if language == Language::Glsl {
        let (file, text) = (root.name.clone(), DEFAULT_VERSION.into());
        let default =
            Token { text, kind: TokenKind::Directive, spaced: true, file, line: 1, column: 1 };
        this.output.insert(0, this.version.unwrap_or(default));
    }
    Ok(this.output)
}

impl Preprocessor<'_, '_> {
    fn define(&mut self, name: &str, value: &str) -> Result<()> {
        let (place, text) = (format!("the define `{name}`"), format!("{name} {value}"));
        let tokens = Lexer::all(&place, &text, self.language, &mut self.macros.budget)?;
        tokens.first().map_or(Ok(()), |at| self.macros.define(at, &tokens))
    }

    fn read(&mut self, file: &File) -> Result<()> {
        self.open.push(file.clone());
        let mut lexer = Lexer::new(file.name.clone(), file.text.clone(), self.language);
        // A macro's arguments may span lines, so code is expanded from one directive to the next.
        let (mut conditionals, mut code) = (Conditionals::default(), Vec::new());
        let mut is_compute = true;
        while let Some(line) = lexer.next_line(&mut self.macros.budget)? {
            if let Some(section) = dialects::godot_section(&line) {
                is_compute = section;
            } else if !is_compute {
                continue;
            } else if line[0].is("#") {
                self.emit(std::mem::take(&mut code))?;
                self.directive(file, &line, &mut conditionals)?;
            } else if conditionals.is_active() {
                code.extend(line);
            }
        }
        self.emit(code)?;
        self.open.pop();
        conditionals.finish()
    }

    fn emit(&mut self, code: Vec<Token>) -> Result<()> {
        let code = self.macros.expand(code)?;
        // Each token gets a line of its own, where glslang would take this for a directive.
        if let Some(hash) = code
            .iter()
            .find(|token| token.kind == TokenKind::Symbol && token.text.starts_with(['#', '\\']))
        {
            return Err(hash.error(format!("unexpected `{}`", hash.text)));
        }
        self.output.extend(code);
        Ok(())
    }

    fn directive(
        &mut self,
        file: &File,
        line: &[Token],
        conditionals: &mut Conditionals,
    ) -> Result<()> {
        let [at, word, rest @ ..] = line else { return Ok(()) };
        let passed_on = || at.with(TokenKind::Directive, format!("#{}", to_text(&line[1..])));
        match (&*word.text, rest) {
            ("if", _) => conditionals.open(at, || self.holds(at, rest))?,
            ("ifdef", [name, ..]) => conditionals.open(at, || self.is_defined(name))?,
            ("ifndef", [name, ..]) => conditionals.open(at, || Ok(!self.is_defined(name)?))?,
            ("elif", _) => conditionals.branch(at, || self.holds(at, rest))?,
            ("else", _) => conditionals.branch(at, || Ok(true))?,
            ("endif", _) => conditionals.close(at)?,
            _ if !conditionals.is_active() => {}
            ("define", _) => self.macros.define(at, rest)?,
            ("undef", [name, ..]) => self.macros.undefine(name),
            ("include", _) => self.include(file, at, rest)?,
            ("error", _) => return Err(at.error(to_text(line))),
            ("pragma", [name]) if name.is("once") => _ = self.once.insert(file.identity.clone()),
            ("version", [number, ..]) if self.language == Language::Glsl => {
                if self.version.is_none() {
                    self.version = Some(passed_on());
                    self.define("__VERSION__", &number.text)?;
                }
            }
            // Errors give the real file and line, and includes need no extension.
            ("line" | "warning", _) => {}
            // Godot inserts a variant's macros at this marker. Here they come from
            // `Source::define`.
            ("VERSION_DEFINES", []) => {}
            ("extension", [name, ..]) if name.text.contains("_include") => {}
            ("extension" | "pragma", _) if line.iter().all(|token| !token.is("\\")) => {
                self.output.push(passed_on());
            }
            _ => return Err(at.error(format!("`{}` is not a valid directive", to_text(line)))),
        }
        Ok(())
    }

    fn include(&mut self, from: &File, at: &Token, rest: &[Token]) -> Result<()> {
        let text = match rest {
            [first, ..] if first.kind == TokenKind::Word => {
                to_text(&self.macros.expand(rest.into())?)
            }
            _ => to_text(rest),
        };
        let between = |open, close| Some(text.strip_prefix(open)?.split_once(close)?.0);
        let path = between('"', '"').or_else(|| between('<', '>'));
        let path =
            path.ok_or_else(|| at.error("expected `#include \"path\"` or `#include <path>`"))?;
        let file = self.loader.include(path, from, rest.first().unwrap_or(at), self.language);
        let file = file.map_err(|error| hints::explain_include(error, path))?;
        if self.once.contains(&file.identity) {
            return Ok(());
        }
        // A file with an include guard may include itself once, and is empty the second time.
        let is_same = |open: &File| open.identity == file.identity;
        if self.open.iter().filter(|open| is_same(open)).count() >= 2 {
            let start = self.open.iter().rposition(is_same).unwrap_or(0);
            let names: Vec<_> =
                self.open[start..].iter().chain([&file]).map(|f| &*f.name).collect();
            return Err(at.error(format!("the includes form a cycle: {}", names.join(" -> "))));
        }
        INCLUDE_DEPTH.check(self.open.len(), || at.place())?;
        self.read(&file)
    }

    fn is_defined(&mut self, name: &Token) -> Result<bool> {
        // glslang defines a macro for each extension that it has, and only it knows which.
        if self.language == Language::Glsl
            && name.text.starts_with("GL_")
            && !self.macros.contains(name)
            && self.probed.insert(name.text.to_string())
        {
            // Running glslang takes as long as reading a few thousand tokens.
            self.macros.budget.spend(4000, name)?;
            let version = self.version.as_ref().map_or(DEFAULT_VERSION, |version| &version.text);
            let probe = format!("{version}\n#ifdef {}\nvoid main() {{}}\n#endif\n", name.text);
            if name.text.is_ascii()
                && compiler::run(&name.file, &probe, self.language, "main")?.is_ok()
            {
                self.define(&name.text, "1")?;
            }
        }
        Ok(self.macros.contains(name))
    }

    fn holds(&mut self, at: &Token, condition: &[Token]) -> Result<bool> {
        for name in condition.iter().filter(|token| token.kind == TokenKind::Word) {
            self.is_defined(name)?;
        }
        condition::evaluate(at, &self.macros.expand_condition(condition.into())?)
    }
}
