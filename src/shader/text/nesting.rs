//! Bounds the depth of the tree that a compiler will build, without parsing.

use std::collections::HashMap;

use super::{Kind, Token};
use crate::{
    Result,
    shader::{
        limits::{DECLARATIONS, EXPRESSION_DEPTH, NESTING, TYPE_MEMBERS},
        source::Language,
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
            (Kind::Symbol, [bracket @ (b'(' | b'[' | b'{')]) => {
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
            (Kind::Symbol, [bracket @ (b')' | b']' | b'}')]) => {
                depth = level.base;
                level = outer.pop().unwrap_or(level);
                if *bracket == b'}' && ends_statement() {
                    depth = level.base;
                }
            }
            (Kind::Symbol, b";") if ends_statement() => depth = level.base,
            (Kind::Symbol, b",") if level.is_list => depth = level.base,
            (Kind::Symbol, _) | (Kind::Word, b"else" | b"do" | b"case") => depth += 1,
            _ => continue,
        }
        EXPRESSION_DEPTH.check(depth, || token.place())?;
    }
    check_structs(tokens)
}

/// Whether a GLSL or HLSL bracket holds arguments or initialisers.
fn opens_list(bracket: u8, before: &Token, around: &Level) -> bool {
    match (bracket, &*before.text) {
        (b'(', "if" | "for" | "while" | "switch" | "return" | "else" | "do" | "case") => false,
        (b'(', text) => before.kind == Kind::Word || text == "]",
        (b'{', "=") => true,
        (b'{', "{" | ",") => around.is_list,
        _ => false,
    }
}

/// Compilers walk a struct's members anew at each mention, so a few lines can stand for billions.
fn check_structs(tokens: &[Token]) -> Result<()> {
    let mut known = HashMap::<&str, (usize, usize)>::new();
    let mut rest = tokens;
    while let Some(start) =
        rest.iter().position(|token| token.kind == Kind::Word && token.is("struct"))
    {
        let [name, body @ ..] = &rest[start + 1..] else { break };
        let len = body.iter().position(|token| token.is("}")).unwrap_or(body.len());
        let (mut depth, mut members, mut each) = (1, 1, 1);
        for token in &body[..len] {
            if let Some(&(inner_depth, inner_members)) = known.get(&*token.text) {
                (depth, each) = (depth.max(inner_depth + 1), inner_members);
            } else if token.is(",") || token.is(";") {
                members += each;
                // In `Inner a, b;` the type carries over the comma.
                each = if token.is(";") { 1 } else { each };
            }
        }
        NESTING.check(depth, || name.place())?;
        TYPE_MEMBERS.check(members, || name.place())?;
        known.insert(&name.text, (depth, members));
        rest = &body[len..];
    }
    Ok(())
}
