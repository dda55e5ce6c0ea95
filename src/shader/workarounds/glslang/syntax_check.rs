//! Refuses the common syntax errors on which glslang's HLSL parser crashes.
//!
//! That parser carries on after some errors with a half-built tree. A crash in C++ cannot be caught,
//! and a shader that is edited while the game runs is often saved half-written.

use std::collections::HashSet;

use crate::{
    error::Result,
    shader::text::{Token, TokenKind},
};

pub(in crate::shader) fn check_hlsl_syntax(tokens: &[Token], entry_point: &str) -> Result<()> {
    check_brackets(tokens)?;
    let code: Vec<_> = tokens.iter().filter(|token| token.kind != TokenKind::Directive).collect();
    let (mut open, mut globals) = (Vec::<&Token>::new(), HashSet::new());
    for (index, &token) in code.iter().enumerate() {
        match &*token.text {
            "(" | "[" | "{" => open.push(token),
            ")" | "]" | "}" => _ = open.pop(),
            _ => {}
        }
        let [next, rest @ ..] = &code[index + 1..] else { break };
        if !may_follow(token, next, open.last().is_some_and(|start| start.is("["))) {
            return Err(next.error(format!("unexpected `{}` after `{}`", next.text, token.text)));
        }
        if open.is_empty() && is_word(next) && (is_word(token) || token.is(">")) {
            let after = rest.first().map_or("", |after| &*after.text);
            if token.is("struct") || matches!(after, ";" | ":" | "=" | "," | "[") {
                if !globals.insert(&next.text) && after == "[" {
                    return Err(next.error(format!("`{}` is already declared", next.text)));
                }
            } else if after == "(" && next.is(entry_point) {
                check_parameters(&rest[1..])?;
            }
        }
    }
    Ok(())
}

fn check_brackets(tokens: &[Token]) -> Result<()> {
    let mut open = Vec::<&Token>::new();
    for token in tokens {
        match (open.last().map(|start| &*start.text), &*token.text) {
            (_, "(" | "[" | "{") => open.push(token),
            (Some("("), ")") | (Some("["), "]") | (Some("{"), "}") => _ = open.pop(),
            (None, close @ (")" | "]" | "}")) => {
                return Err(token.error(format!("unexpected `{close}`")));
            }
            (Some(_), ")" | "]" | "}") => break,
            _ => {}
        }
    }
    open.pop()
        .map_or(Ok(()), |start| Err(start.error(format!("this `{}` is never closed", start.text))))
}

fn is_word(token: &Token) -> bool {
    matches!(token.kind, TokenKind::Word | TokenKind::UnexpandableWord)
}

fn may_follow(token: &Token, next: &Token, in_index: bool) -> bool {
    let is_step = |token: &Token| token.is("++") || token.is("--");
    match (token.kind, next.kind) {
        (TokenKind::Number, TokenKind::Symbol) => !is_step(next),
        (TokenKind::Number, _) => false,
        (TokenKind::Symbol, _) if next.is("]") => {
            is_step(token) || matches!(&*token.text, "[" | "]" | ")")
        }
        (_, TokenKind::Number) if is_word(token) => matches!(&*token.text, "return" | "case"),
        _ => !(in_index && is_word(token) && is_word(next) && !token.is("unsigned")),
    }
}

/// Each parameter of the entry point needs a type and a name. `tokens` starts after the `(`.
fn check_parameters(tokens: &[&Token]) -> Result<()> {
    let list = &tokens[..tokens.iter().position(|token| token.is(")")).unwrap_or(0)];
    // Attributes and template arguments bring brackets and commas of their own.
    if list.iter().any(|token| token.is("(") || token.is("<")) {
        return Ok(());
    }
    for parameter in list.split(|token| token.is(",")) {
        let words = parameter.iter().take_while(|token| is_word(token));
        let count = words.filter(|word| !matches!(&*word.text, "in" | "const" | "uniform")).count();
        if let Some(first) = parameter.first().filter(|first| count < 2 && !first.is("void")) {
            return Err(first.error("this parameter needs a type and a name"));
        }
    }
    Ok(())
}
