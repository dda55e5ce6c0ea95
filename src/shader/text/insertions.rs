//! Inserts text among tokens, for the passes that rewrite source before a compiler sees it.

use super::{Token, TokenKind};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Side {
    Before,
    After,
}

/// Text to insert, by the index of an existing token. A pass collects it first and applies it in
/// one go, so that its indices stay valid and its time stays linear.
#[derive(Default)]
pub(in crate::shader) struct Insertions(Vec<(usize, Side, String)>);

impl Insertions {
    pub fn before(&mut self, index: usize, text: impl Into<String>) {
        self.0.push((index, Side::Before, text.into()));
    }

    pub fn after(&mut self, index: usize, text: impl Into<String>) {
        self.0.push((index, Side::After, text.into()));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Makes each text one token, with the source position of the token that it is attached to.
    /// Texts at the same place keep the order in which they were added.
    pub fn apply(mut self, tokens: Vec<Token>) -> Vec<Token> {
        if self.is_empty() {
            return tokens;
        }
        self.0.sort_by_key(|&(index, side, _)| (index, side));
        let mut output = Vec::with_capacity(tokens.len() + self.0.len());
        let mut pending = self.0.into_iter().peekable();
        for (index, token) in tokens.into_iter().enumerate() {
            for side in [Side::Before, Side::After] {
                while let Some((.., text)) = pending.next_if(|it| (it.0, it.1) == (index, side)) {
                    output.push(token.with(TokenKind::Synthetic, text));
                }
                if side == Side::Before {
                    output.push(token.clone());
                }
            }
        }
        output
    }
}
