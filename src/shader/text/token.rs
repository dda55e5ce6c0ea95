//! Tokens, which keep the position where they were written.

use std::rc::Rc;

use crate::{
    error::{Error, Result},
    shader::limits::TOKENS,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::shader) enum TokenKind {
    Word,
    /// A macro's name met inside its own expansion, which must never be expanded.
    UnexpandableWord,
    Number,
    Quoted,
    Symbol,
    /// A whole line that the compiler itself must see, such as `#version 450`.
    Directive,
    /// Text that a workaround has inserted. It is left out of the lines that a user is shown.
    Synthetic,
}

#[derive(Clone, Debug)]
pub(in crate::shader) struct Token {
    pub text: Rc<str>,
    pub kind: TokenKind,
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

    /// A new token with this one's position.
    pub fn with(&self, kind: TokenKind, text: impl Into<Rc<str>>) -> Self {
        Self { text: text.into(), kind, file: self.file.clone(), ..*self }
    }

    /// The position, as `file:line:column`.
    pub fn place(&self) -> String {
        format!("{}:{}:{}", self.file, self.line, self.column)
    }

    pub fn error(&self, problem: impl Into<String>) -> Error {
        let (file, line, column) = (self.file.to_string(), self.line, self.column);
        Error::Compile { file, line, column, problem: problem.into() }
    }
}

/// The tokens as text, with a space wherever they had any.
pub(in crate::shader) fn to_text(tokens: &[Token]) -> String {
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
pub(in crate::shader) struct TokenBudget(usize);

impl TokenBudget {
    /// Counts a token. A long one counts as several, or `##` could double its length without end.
    pub fn take(&mut self, token: &Token) -> Result<()> {
        self.spend(1 + token.text.len() / 32, token)
    }

    pub fn spend(&mut self, tokens: usize, at: &Token) -> Result<()> {
        self.0 = self.0.saturating_add(tokens);
        TOKENS.check(self.0, || at.place())
    }
}
