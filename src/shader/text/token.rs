//! A piece of source that remembers where it was written.

use std::rc::Rc;

use crate::{Error, Result, shader::limits::TOKENS};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::shader) enum Kind {
    Word,
    /// A macro's name met inside its own expansion, which must never be expanded.
    SpentWord,
    Number,
    Quoted,
    Symbol,
    /// A whole line that the compiler itself must see, such as `#version 450`.
    Directive,
    /// What a mend has put in, which is no part of the line that a user is shown.
    Added,
}

#[derive(Clone, Debug)]
pub(in crate::shader) struct Token {
    pub text: Rc<str>,
    pub kind: Kind,
    /// Whether white space or a comment comes before it.
    pub spaced: bool,
    pub file: Rc<str>,
    pub line: u32,
    pub column: u32,
}

impl Token {
    pub fn is(&self, text: &str) -> bool {
        &*self.text == text
    }

    /// Another token in this one's place.
    pub fn with(&self, kind: Kind, text: impl Into<Rc<str>>) -> Self {
        Self { text: text.into(), kind, file: self.file.clone(), ..*self }
    }

    pub fn place(&self) -> String {
        format!("{}:{}:{}", self.file, self.line, self.column)
    }

    pub fn error(&self, problem: impl Into<String>) -> Error {
        let (file, line, column) = (self.file.to_string(), self.line, self.column);
        Error::Compile { file, line, column, problem: problem.into() }
    }
}

/// The tokens as text, with a space wherever they had any.
pub(in crate::shader) fn spell(tokens: &[Token]) -> String {
    let mut text = String::new();
    for token in tokens {
        if token.spaced && !text.is_empty() {
            text.push(' ');
        }
        text += &token.text;
    }
    text
}

/// Counts the tokens that one compilation reads and makes, which bounds its time and memory.
#[derive(Default)]
pub(in crate::shader) struct Budget(usize);

impl Budget {
    /// Pays for a token. A long one counts as several, or pasting could double it without end.
    pub fn take(&mut self, token: &Token) -> Result<()> {
        self.spend(1 + token.text.len() / 32, token)
    }

    pub fn spend(&mut self, tokens: usize, at: &Token) -> Result<()> {
        self.0 = self.0.saturating_add(tokens);
        TOKENS.check(self.0, || at.place())
    }
}
