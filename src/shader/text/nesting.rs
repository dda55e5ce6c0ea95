//! Bounds the depth of the tree that a compiler will build, without parsing.

use super::{Token, TokenKind, expansion::check_expansion};
use crate::{
    error::Result,
    shader::{
        language::Language,
        limits::{DECLARATIONS, EXPRESSION_DEPTH, NESTING},
    },
};

/// One open bracket.
struct Level {
    /// The depth at the bracket itself.
    base: usize,
    /// Whether commas here separate the items of a list. Elsewhere they are operators.
    is_list: bool,
}

/// Refuses code that nests too deeply, in brackets or without them.
///
/// `a + b + c`, `- - x` and `else if` all add a level for each link, so each operator and branch of
/// a statement is counted as one.
pub(in crate::shader) fn check_nesting(tokens: &[Token], language: Language) -> Result<()> {
    let is_wgsl = language == Language::Wgsl;
    let mut outer = Vec::new();
    let mut level = Level { base: 0, is_list: true };
    let (mut depth, mut declarations) = (0, 0);
    for (index, token) in tokens.iter().enumerate() {
        let ends_statement = || !tokens.get(index + 1).is_some_and(|next| next.is("else"));
        match (token.kind, token.text.as_bytes()) {
            (TokenKind::Symbol, [bracket @ (b'(' | b'[' | b'{')]) => {
                if *bracket == b'{' && outer.is_empty() {
                    declarations += 1;
                    DECLARATIONS.check(declarations, || token.place())?;
                }
                let before = tokens[..index].last();
                let is_list = is_wgsl || before.is_some_and(|b| opens_list(*bracket, b, &level));
                depth += 1;
                outer.push(std::mem::replace(&mut level, Level { base: depth, is_list }));
                NESTING.check(outer.len(), || token.place())?;
            }
            (TokenKind::Symbol, [bracket @ (b')' | b']' | b'}')]) => {
                depth = level.base;
                level = outer.pop().unwrap_or(level);
                if *bracket == b'}' && ends_statement() {
                    depth = level.base;
                }
            }
            (TokenKind::Word, b"alias" | b"override") if is_wgsl => {
                declarations += 1;
                DECLARATIONS.check(declarations, || token.place())?;
            }
            (TokenKind::Symbol, b";") if ends_statement() => depth = level.base,
            (TokenKind::Symbol, b",") if level.is_list => depth = level.base,
            (TokenKind::Symbol, _) | (TokenKind::Word, b"else" | b"do" | b"case") => depth += 1,
            _ => continue,
        }
        EXPRESSION_DEPTH.check(depth, || token.place())?;
    }
    check_expansion(tokens, language)
}

/// Whether a GLSL or HLSL bracket holds arguments or initialisers.
fn opens_list(bracket: u8, before: &Token, around: &Level) -> bool {
    match (bracket, &*before.text) {
        (b'(', "if" | "for" | "while" | "switch" | "return" | "else" | "do" | "case") => false,
        (b'(', text) => before.kind == TokenKind::Word || text == "]",
        (b'{', "=") => true,
        (b'{', "{" | ",") => around.is_list,
        _ => false,
    }
}
