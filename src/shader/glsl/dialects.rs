//! Reads what Unity and Godot add to a shader's file: `#pragma kernel` and `#[compute]` sections.

use crate::{
    error::Result,
    shader::{
        Source,
        files::File,
        language::Language,
        text::{Lexer, Token, TokenBudget, to_text},
    },
};

/// What the `#pragma` lines of a Unity `.compute` file ask for.
#[derive(Default)]
pub(super) struct Pragmas {
    /// Each `#pragma kernel`'s name, with the macros that follow it and their values.
    kernels: Vec<(String, Vec<(String, String)>)>,
    /// The keywords of each `#pragma multi_compile`. If the source defines none of them, the first
    /// is defined.
    keywords: Vec<Vec<String>>,
}

impl Pragmas {
    pub fn of(file: &File) -> Result<Self> {
        let (mut this, mut budget) = (Self::default(), TokenBudget::default());
        if !file.text.contains("pragma") {
            return Ok(this);
        }
        let mut lexer = Lexer::new(file.name.clone(), file.text.clone(), Language::Hlsl);
        while let Some(line) = lexer.next_line(&mut budget)? {
            let [hash, pragma, word, rest @ ..] = &line[..] else { continue };
            let is_spaced = |a: &Token, b: &Token| b.spaced && !a.is("=") && !b.is("=");
            let mut words = rest.chunk_by(|a, b| !is_spaced(a, b)).map(to_text);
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

/// For a Godot section header such as `#[compute]`, whether it starts the compute stage. Returns
/// `None` for any other line.
pub(super) fn godot_section(line: &[Token]) -> Option<bool> {
    match line {
        [hash, open, name, close] if hash.is("#") && open.is("[") && close.is("]") => {
            Some(name.is("compute"))
        }
        _ => None,
    }
}
