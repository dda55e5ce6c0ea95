//! Joins a shader and its imports into one module, and mangles the names of the imported items.

use std::{
    collections::{HashMap, HashSet},
    rc::Rc,
};

use super::{
    directives::{self, Defs, Unit},
    virtual_functions,
};
use crate::{
    error::Result,
    shader::{
        Source,
        files::{File, FileId, Loader},
        interop::MODULE_MARKER,
        language::Language,
        limits::INCLUDE_DEPTH,
        text::{Lexer, Token, TokenBudget, TokenKind},
    },
};

pub(super) struct Linked {
    pub tokens: Vec<Token>,
    /// The mangled names that the shader's own file uses.
    pub imported_by_root: HashSet<Rc<str>>,
}

/// A file's items, from the name that it gives each to the name in the joined module.
type Items = Rc<HashMap<Rc<str>, Rc<str>>>;

struct Linker<'a, 'b> {
    loader: &'a mut Loader<'b>,
    defs: Defs,
    budget: TokenBudget,
    /// The stack of files that are being linked. The shader's own file is first.
    open: Vec<File>,
    done: HashMap<FileId, Items>,
    /// `enable`, `requires` and `diagnostic`, which must come before all declarations.
    header: Vec<Token>,
    body: Vec<Token>,
    imported_by_root: HashSet<Rc<str>>,
    files: usize,
    auto_bindings: u32,
}

pub(super) fn link(source: &Source, loader: &mut Loader, root: &File) -> Result<Linked> {
    let (mut defs, mut budget) = (Defs::new(), TokenBudget::default());
    for (name, value) in &source.defines {
        defs.insert(
            name.as_str().into(),
            Lexer::all(name, &value.0, Language::Wgsl, &mut budget)?.into(),
        );
    }
    let mut linker = Linker {
        loader,
        defs,
        budget,
        open: Vec::new(),
        done: HashMap::new(),
        header: Vec::new(),
        body: Vec::new(),
        imported_by_root: HashSet::new(),
        files: 0,
        auto_bindings: 0,
    };
    linker.add(root)?;
    let Linker { header: mut tokens, body, imported_by_root, .. } = linker;
    tokens.extend(virtual_functions::resolve(body)?);
    Ok(Linked { tokens, imported_by_root })
}

impl Linker<'_, '_> {
    fn add(&mut self, file: &File) -> Result<Items> {
        // The shader's own `#define`s reach every module, and a module's stay in it.
        let (unit, decoration) = if self.open.is_empty() {
            (directives::read(file, &mut self.defs, &mut self.budget)?, String::new())
        } else {
            let unit = directives::read(file, &mut self.defs.clone(), &mut self.budget)?;
            (unit, format!("{MODULE_MARKER}{}X", self.files))
        };
        self.files += 1;
        let names = declared_names(&unit.tokens).into_iter();
        let items = Rc::new(
            names.map(|name| (name.clone(), format!("{name}{decoration}").into())).collect(),
        );

        self.open.push(file.clone());
        let mut modules = HashMap::new();
        for path in &unit.files {
            modules.insert(path.text.to_string(), self.import(&path.text, file, path)?);
        }
        let tokens = self.rename(file, &unit, &items, modules)?;
        self.open.pop();

        self.append(&tokens);
        self.done.insert(file.identity.clone(), items.clone());
        Ok(items)
    }

    fn import(&mut self, module: &str, from: &File, at: &Token) -> Result<Items> {
        let file = self.loader.import(module, from, at)?;
        if let Some(items) = self.done.get(&file.identity) {
            return Ok(items.clone());
        }
        if let Some(start) = self.open.iter().position(|open| open.identity == file.identity) {
            let names: Vec<_> =
                self.open[start..].iter().chain([&file]).map(|f| &*f.name).collect();
            return Err(at.error(format!("the imports form a cycle: {}", names.join(" -> "))));
        }
        INCLUDE_DEPTH.check(self.open.len(), || at.place())?;
        self.add(&file)
    }

    /// Gives each mention of an item its name in the joined module, and links what it imports.
    ///
    /// A local that shadows an item is renamed with it, which changes nothing.
    fn rename(
        &mut self,
        file: &File,
        unit: &Unit,
        own: &Items,
        mut modules: HashMap<String, Items>,
    ) -> Result<Vec<Token>> {
        let (mut output, mut rest) =
            (Vec::<Token>::with_capacity(unit.tokens.len()), &unit.tokens[..]);
        let mut in_struct = false;
        while let [token, after @ ..] = rest {
            rest = after;
            if !matches!(token.kind, TokenKind::Word | TokenKind::Quoted) {
                in_struct &= !token.is("}");
                output.push(token.clone());
                continue;
            }
            in_struct |= token.is("struct");
            let back =
                |steps| output.len().checked_sub(steps).map_or("", |index| &*output[index].text);
            let text = match (back(2), back(1), &*token.text) {
                ("var" | "ptr", "<", "push_constant") => "immediate".into(),
                ("binding", "(", "auto") if back(3) == "@" => {
                    self.auto_bindings += 1;
                    (self.auto_bindings - 1).to_string().into()
                }
                ("builtin" | "interpolate" | "diagnostic", "(", _) | (_, "." | "@", _) => {
                    token.text.clone()
                }
                _ if in_struct && rest.first().is_some_and(|next| next.is(":")) => {
                    token.text.clone()
                }
                _ => {
                    let mut tail = String::new();
                    while let [colons, word, after @ ..] = rest
                        && colons.is("::")
                    {
                        tail.extend(["::", &word.text]);
                        rest = after;
                    }
                    match own.get(&token.text).filter(|_| tail.is_empty()) {
                        Some(name) => name.clone(),
                        None => self.resolve(file, unit, &mut modules, token, &tail)?,
                    }
                }
            };
            output.push(token.with(token.kind, text));
        }
        Ok(output)
    }

    /// The mangled name of the path `first` + `tail`, whose module is linked on first use. A plain
    /// name that was not imported stays as it is.
    fn resolve(
        &mut self,
        file: &File,
        unit: &Unit,
        modules: &mut HashMap<String, Items>,
        first: &Token,
        tail: &str,
    ) -> Result<Rc<str>> {
        let import = unit.imports.get(&*first.text);
        let path = match import.map(|(_, paths)| paths.as_slice()) {
            Some([head]) => format!("{head}{tail}"),
            Some([one, other, ..]) => {
                return Err(first.error(format!("`{}` could be `{one}` or `{other}`", first.text)));
            }
            _ if tail.is_empty() => return Ok(first.text.clone()),
            _ => format!("{}{tail}", first.text),
        };
        self.budget.spend(path.len() / 32, first)?;
        let Some((module, item)) = path.rsplit_once("::") else { return Ok(first.text.clone()) };
        if !modules.contains_key(module) {
            let at = import.map_or(first, |(directive, _)| directive);
            modules.insert(module.into(), self.import(module, file, at)?);
        }
        let name = modules[module].get(item).ok_or_else(|| {
            let advice = if module == "rust" { ": add `Source::declare` for it" } else { "" };
            first.error(format!("the module `{module}` has no item `{item}`{advice}"))
        })?;
        if self.open.len() == 1 {
            self.imported_by_root.insert(name.clone());
        }
        Ok(name.clone())
    }

    fn append(&mut self, mut tokens: &[Token]) {
        while let [first, ..] = tokens
            && matches!(&*first.text, "enable" | "requires" | "diagnostic")
            && let Some(end) = tokens.iter().position(|token| token.is(";"))
        {
            let (directive, rest) = tokens.split_at(end + 1);
            if !first.is("diagnostic") {
                // These features work, but naga refuses the directives that ask for them.
                let is_kept = |name: &&Token| {
                    !matches!(&*name.text, "," | "subgroups" | "unrestricted_pointer_parameters")
                };
                for name in directive[1..end].iter().filter(is_kept) {
                    let name = Token { spaced: true, ..name.clone() };
                    self.header.extend([first.clone(), name, directive[end].clone()]);
                }
            } else {
                self.header.extend_from_slice(directive);
            }
            tokens = rest;
        }
        self.body.extend_from_slice(tokens);
    }
}

/// The names that a file declares outside any function.
fn declared_names(tokens: &[Token]) -> Vec<Rc<str>> {
    let (mut names, mut depth) = (Vec::new(), 0_usize);
    let mut tokens = tokens.iter().peekable();
    while let Some(token) = tokens.next() {
        match &*token.text {
            "{" => depth += 1,
            "}" => depth = depth.saturating_sub(1),
            "override" if tokens.next_if(|next| next.is("fn")).is_some() => {}
            "fn" | "struct" | "const" | "override" | "alias" | "var" if depth == 0 => {
                if tokens.next_if(|next| next.is("<")).is_some() {
                    tokens.find(|token| token.is(">"));
                }
                names.extend(
                    tokens
                        .next_if(|name| name.kind == TokenKind::Word)
                        .map(|name| name.text.clone()),
                );
            }
            _ => {}
        }
    }
    names
}
