//! Splits source into lines of tokens. It refuses no character: that is the compiler's job.

use std::rc::Rc;

use super::{Token, TokenBudget, TokenKind};
use crate::{
    error::Result,
    shader::{language::Language, limits::NESTING},
};

pub(in crate::shader) struct Lexer {
    file: Rc<str>,
    text: Rc<str>,
    is_wgsl: bool,
    at: usize,
    line: u32,
    column: u32,
    /// Brackets opened since the last directive, so that deep nesting is refused at once.
    depth: usize,
}

impl Lexer {
    pub fn new(file: Rc<str>, text: Rc<str>, language: Language) -> Self {
        let is_wgsl = language == Language::Wgsl;
        Self { file, text, is_wgsl, at: 0, line: 1, column: 1, depth: 0 }
    }

    /// Every token of a short text, such as a define's value.
    pub fn all(
        file: &str,
        text: &str,
        language: Language,
        budget: &mut TokenBudget,
    ) -> Result<Vec<Token>> {
        let (mut lexer, mut tokens) = (Self::new(file.into(), text.into(), language), Vec::new());
        while let Some(line) = lexer.next_line(budget)? {
            tokens.extend(line);
        }
        Ok(tokens)
    }

    /// The next line that has any tokens.
    pub fn next_line(&mut self, budget: &mut TokenBudget) -> Result<Option<Vec<Token>>> {
        let (text, mut tokens, mut spaced) = (self.text.clone(), Vec::new(), true);
        while self.at < text.len() {
            let rest = &text[self.at..];
            let (kind, len) = match rest.as_bytes() {
                [b'\n', ..] if !tokens.is_empty() => break,
                [b'\n', ..] => (None, 1),
                [b' ' | b'\t', ..] => (None, span(rest, |byte| byte == b' ' || byte == b'\t')),
                [b'\\', b'\n', ..] if !self.is_wgsl => (None, 2),
                [b'/', b'/', ..] => (None, self.line_comment(rest)),
                [b'/', b'*', ..] => (None, self.block_comment(rest)?),
                [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => {
                    (Some(TokenKind::Number), number(rest))
                }
                [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => (Some(TokenKind::Word), word(rest)),
                [b'"', ..] => (Some(TokenKind::Quoted), quoted(rest)),
                [b'<', b'<', b'=', ..] | [b'>', b'>', b'=', ..] | [b'.', b'.', b'.', ..] => {
                    (Some(TokenKind::Symbol), 3)
                }
                [first, second, ..] if is_pair(*first, *second) => (Some(TokenKind::Symbol), 2),
                [b'!'..=b'~', ..] => (Some(TokenKind::Symbol), 1),
                _ => other(rest),
            };
            if let Some(kind) = kind {
                let token = Token { spaced, ..self.token(kind, &rest[..len]) };
                budget.take(&token)?;
                match rest.as_bytes()[0] {
                    b'(' | b'[' | b'{' => {
                        self.depth += 1;
                        NESTING.check(self.depth, || token.place())?;
                    }
                    b')' | b']' | b'}' => self.depth = self.depth.saturating_sub(1),
                    b'#' => self.depth = 0,
                    _ => {}
                }
                tokens.push(token);
            }
            spaced = kind.is_none() && (spaced || !rest.starts_with('\\'));
            self.advance(&rest.as_bytes()[..len]);
        }
        Ok((!tokens.is_empty()).then_some(tokens))
    }

    fn token(&self, kind: TokenKind, text: &str) -> Token {
        let (file, line, column) = (self.file.clone(), self.line, self.column);
        Token { text: text.into(), kind, spaced: true, file, line, column }
    }

    fn advance(&mut self, mut bytes: &[u8]) {
        self.at += bytes.len();
        while let [byte, rest @ ..] = bytes {
            match byte {
                b'\n' => (self.line, self.column) = (self.line + 1, 1),
                // Columns count characters, and these bytes only continue one.
                0x80..=0xBF => {}
                _ => self.column += 1,
            }
            bytes = rest;
        }
    }

    fn line_comment(&self, rest: &str) -> usize {
        let mut ends = rest.match_indices('\n').map(|(end, _)| end);
        ends.find(|&end| self.is_wgsl || !rest[..end].ends_with('\\')).unwrap_or(rest.len())
    }

    /// Only WGSL's block comments nest.
    fn block_comment(&self, rest: &str) -> Result<usize> {
        let (mut bytes, mut depth) = (&rest.as_bytes()[2..], 1);
        while depth > 0 {
            (bytes, depth) = match bytes {
                [b'*', b'/', after @ ..] => (after, depth - 1),
                [b'/', b'*', after @ ..] if self.is_wgsl => (after, depth + 1),
                [_, after @ ..] => (after, depth),
                [] => {
                    return Err(self
                        .token(TokenKind::Symbol, "/*")
                        .error("this comment never ends"));
                }
            };
        }
        Ok(rest.len() - bytes.len())
    }
}

/// The length of the run of bytes at the start of `text` that `keeps` accepts.
fn span(text: &str, mut keeps: impl FnMut(u8) -> bool) -> usize {
    let (bytes, mut len) = (text.as_bytes(), 0);
    while len < bytes.len() && keeps(bytes[len]) {
        len += 1;
    }
    len
}

fn is_pair(first: u8, second: u8) -> bool {
    match first {
        b'+' | b'-' | b'<' | b'>' | b'&' | b'|' | b'^' => second == first || second == b'=',
        b'*' | b'/' | b'%' | b'!' | b'=' => second == b'=',
        b':' | b'#' => second == first,
        _ => false,
    }
}

fn word(text: &str) -> usize {
    let ascii = span(text, |byte| matches!(byte, b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_'));
    if text.as_bytes().get(ascii).is_none_or(u8::is_ascii) {
        return ascii;
    }
    text.find(|letter: char| letter != '_' && !letter.is_alphanumeric()).unwrap_or(text.len())
}

fn number(text: &str) -> usize {
    const HLSL_INFINITY: &str = "1.#INF";
    if text.starts_with(HLSL_INFINITY) {
        return HLSL_INFINITY.len();
    }
    let is_hex = matches!(text.as_bytes(), [b'0', b'x' | b'X', ..]);
    let (exponent, mut last) = (if is_hex { b'p' } else { b'e' }, 0_u8);
    let len = span(text, |byte| {
        let is_sign = matches!(byte, b'+' | b'-') && last.to_ascii_lowercase() == exponent;
        last = byte;
        is_sign || byte.is_ascii_alphanumeric() || byte == b'.' || byte == b'_'
    });
    // HLSL lets a number take a swizzle, as in `1.xxx`.
    text.as_bytes()[..len].windows(2).position(|pair| matches!(pair, b".x" | b".r")).unwrap_or(len)
}

/// A quote that is never closed ends with its line.
fn quoted(text: &str) -> usize {
    let mut escaped = true;
    let inside = span(text, |byte| {
        let goes_on = byte != b'\n' && (escaped || byte != b'"');
        escaped = !escaped && byte == b'\\';
        goes_on
    });
    inside + usize::from(text[inside..].starts_with('"'))
}

/// The kind and length of a token that starts with anything but printable ASCII.
fn other(text: &str) -> (Option<TokenKind>, usize) {
    match text.chars().next().unwrap_or(' ') {
        // Joining files leaves their byte order marks in the middle.
        letter if letter.is_whitespace() || letter == '\u{feff}' => (None, letter.len_utf8()),
        letter if letter.is_alphabetic() => (Some(TokenKind::Word), word(text)),
        letter => (Some(TokenKind::Symbol), letter.len_utf8()),
    }
}
