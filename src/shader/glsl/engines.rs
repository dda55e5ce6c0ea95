//! What Unity and Godot add to a shader's file, and advice for what only its own engine can give it.

use crate::{
    Error, Result,
    shader::{
        Source,
        files::File,
        source::Language,
        text::{Budget, Kind, Lexer, Token, closing, spell},
    },
};

/// What the `#pragma` lines of a Unity `.compute` file ask for.
#[derive(Default)]
pub(super) struct Pragmas {
    /// Each `#pragma kernel`'s name, with the macros that follow it and their values.
    kernels: Vec<(String, Vec<(String, String)>)>,
    /// The keywords of each `#pragma multi_compile`. With none set, the first is.
    keywords: Vec<Vec<String>>,
}

impl Pragmas {
    pub fn of(file: &File, language: Language) -> Result<Self> {
        let (mut this, mut budget) = (Self::default(), Budget::default());
        if language != Language::Hlsl || !file.text.contains("pragma") {
            return Ok(this);
        }
        let mut lexer = Lexer::new(file.name.clone(), file.text.clone(), language);
        while let Some(line) = lexer.next_line(&mut budget)? {
            let [hash, pragma, word, rest @ ..] = &line[..] else { continue };
            let is_spaced = |a: &Token, b: &Token| b.spaced && !a.is("=") && !b.is("=");
            let mut words = rest.chunk_by(|a, b| !is_spaced(a, b)).map(spell);
            if !hash.is("#") || !pragma.is("pragma") {
                continue;
            } else if word.is("kernel")
                && let Some(name) = words.next()
            {
                let macros = words.map(|word| {
                    let (name, value) = word.split_once('=').unwrap_or((&word, "1"));
                    (name.trim().into(), value.into())
                });
                this.kernels.push((name, macros.collect()));
            } else if word.is("multi_compile") || word.is("multi_compile_local") {
                this.keywords.push(words.collect());
            }
        }
        Ok(this)
    }

    /// The macros that Unity would compile the source's entry point with.
    pub fn macros(&self, source: &Source) -> Vec<(String, String)> {
        let only = if let [(name, _)] = &self.kernels[..] { Some(&name[..]) } else { None };
        let asked = source.entry_point.as_deref();
        let kernel = self.kernels.iter().find(|it| it.0 == asked.or(only).unwrap_or("main"));
        let mut macros = kernel.map(|kernel| kernel.1.clone()).unwrap_or_default();
        for keywords in &self.keywords {
            let is_set = |name: &String| {
                source.defines.iter().any(|it| it.0 == *name)
                    || macros.iter().any(|it| it.0 == *name)
            };
            // Underscores stand for no keyword.
            let first = keywords.first().filter(|first| !first.trim_matches('_').is_empty());
            if let Some(first) = first.filter(|_| !keywords.iter().any(is_set)) {
                macros.push((first.clone(), "1".into()));
            }
        }
        macros
    }

    pub fn has_macros(&self) -> bool {
        self.kernels.iter().any(|kernel| !kernel.1.is_empty())
    }

    /// The kernels' names.
    pub fn names(&self) -> Vec<&str> {
        self.kernels.iter().map(|kernel| &kernel.0[..]).collect()
    }
}

/// Whether a line of Godot's starts the compute stage, or else another section. `None` for other lines.
pub(super) fn godot_section(line: &[Token]) -> Option<bool> {
    match line {
        [hash, open, name, close] if hash.is("#") && open.is("[") && close.is("]") => {
            Some(name.is("compute"))
        }
        _ => None,
    }
}

/// Adds advice to the error for an `#include` that was not found.
pub(super) fn explain_include(error: Error, path: &str) -> Error {
    let engine = match path {
        _ if path.starts_with("Packages/") || path.starts_with("Unity") => "Unity",
        "HLSLSupport.cginc" => "Unity",
        _ if path.starts_with("/Engine/") || path.starts_with("/Plugin/") => "Unreal Engine",
        _ => return error,
    };
    advise(
        error,
        &format!(
            "only {engine} has this file, so copy what the shader needs from it, and supply that with `Source::import`"
        ),
    )
}

fn advise(mut error: Error, advice: &str) -> Error {
    if let Error::Compile { problem, .. } = &mut error {
        *problem = format!("{}; {advice}", problem.trim_end());
    }
    error
}

/// Adds advice to glslang's error about the token at `at`.
pub(super) fn explain(error: Error, tokens: &[Token], at: usize, language: Language) -> Error {
    let token = &tokens[at];
    // glslang may notice a name only at the end of its statement.
    let start = tokens[..at]
        .iter()
        .rposition(|it| matches!(&*it.text, ";" | "{" | "}"))
        .map_or(0, |it| it + 1);
    let message = error.to_string();
    let is_unknown = message.contains("unknown variable") || message.contains("undeclared");
    let named = (start..=at).rfind(|&it| message.contains(&format!("'{}'", tokens[it].text)));
    if let Some(name) =
        named.filter(|&it| is_unknown && language == Language::Hlsl && is_loop_variable(tokens, it))
    {
        let name = &tokens[name].text;
        return advise(
            error,
            &format!(
                "FXC lets the variable of a `for` loop outlive the loop, and other compilers do not: declare `{name}` before the loop"
            ),
        );
    }
    let line = tokens[at..].iter().take_while(|it| it.line == token.line && it.file == token.file);
    let mut suspects = named.into_iter().chain((start..at + line.count()).filter(|_| !is_unknown));
    match suspects.find(|&it| is_missing_macro(tokens, it)) {
        Some(name) => advise(error, &missing_macro(&tokens[name])),
        None => error,
    }
}

/// Refuses a macro that nothing defines in `numthreads`, on which glslang crashes.
pub(super) fn check_workgroup_sizes(tokens: &[Token]) -> Result<()> {
    let marks = (0..tokens.len()).filter(|&at| tokens[at].text.eq_ignore_ascii_case("numthreads"));
    let mut sizes = marks.flat_map(|at| at + 1..at + 1 + closing(&tokens[at + 1..]).unwrap_or(0));
    sizes
        .find(|&at| is_missing_macro(tokens, at))
        .map_or(Ok(()), |at| Err(tokens[at].error(missing_macro(&tokens[at]))))
}

fn missing_macro(name: &Token) -> String {
    format!(
        "nothing defines `{}`: if it is a macro that the shader's engine or build sets, set it with `Source::define`",
        name.text
    )
}

/// Whether a name is written as macros are, and has not been declared.
fn is_missing_macro(tokens: &[Token], at: usize) -> bool {
    let name = &tokens[at].text;
    let is_declared = |pair: &[Token]| {
        let before = &pair[0];
        let follows_type =
            before.kind == Kind::Word && !matches!(&*before.text, "return" | "case" | "else");
        pair[1].text == *name
            && (follows_type || before.is(">") || before.is(".") || before.is(":"))
    };
    let is_first_of_list =
        || tokens[..at].windows(3).any(|it| it[0].is(",") && it[1].text == *name && it[2].is("="));
    tokens[at].kind == Kind::Word
        && name.len() > 1
        && name.bytes().any(|letter| letter.is_ascii_uppercase())
        && !name.bytes().any(|letter| letter.is_ascii_lowercase())
        && !tokens[..=at].windows(2).any(is_declared)
        && !is_first_of_list()
}

fn is_loop_variable(tokens: &[Token], at: usize) -> bool {
    let loops = (0..at).filter(|&it| tokens[it].is("for"));
    loops.into_iter().any(|start| {
        let mut declaration = tokens[start..at].iter().skip(3).take_while(|it| !it.is(";"));
        declaration.any(|it| it.text == tokens[at].text)
    })
}
