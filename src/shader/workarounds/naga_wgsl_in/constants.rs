//! Rewrites the constant expressions that naga evaluates wrongly.

use std::{collections::HashMap, ops::Range};

use crate::shader::{
    limits::NESTING,
    text::{Insertions, Token, closing_bracket, top_level},
};

/// A private variable that holds zero. Indexing with it hides a value from constant evaluation.
const ZERO: &str = "kompute_zero";

pub(in crate::shader) fn simplify_constants(tokens: Vec<Token>) -> Vec<Token> {
    let mut added = Insertions::default();
    let declarations = tokens.split(|token| token.is(";"));
    let aliases: HashMap<_, _> = declarations
        .filter_map(|declaration| {
            let at = declaration.iter().position(|token| token.is("alias"))?;
            Some((&*declaration.get(at + 1)?.text, declaration.get(at + 3..)?))
        })
        .collect();
    let (mut depth, mut is_constant, mut needs_zero) = (0, false, false);
    for (at, token) in tokens.iter().enumerate() {
        match &*token.text {
            "{" => depth += 1,
            "}" => depth -= 1,
            "const" | "const_assert" => is_constant = true,
            ";" => is_constant = false,
            "select" if depth > 0 && !is_constant => {
                if let Some(Range { start, end }) = condition_to_hide(&tokens[at + 1..]) {
                    added.before(at + 1 + start, " array(");
                    added.before(at + 1 + end, format!(")[{ZERO}]"));
                    needs_zero = true;
                }
            }
            _ if at > 0 && tokens[at - 1].is("fn") => {}
            _ => {
                if let Some((end, zeros)) = explicit_zeros(&tokens[at..], &aliases) {
                    added.before(at + end, zeros);
                }
            }
        }
    }
    if needs_zero {
        added.after(tokens.len() - 1, format!(" var<private> {ZERO}: u32;"));
    }
    added.apply(tokens)
}

/// The rest of the name of a vector's type, after its size.
fn vector_suffix(token: &Token) -> Option<&str> {
    let suffix = token.text.strip_prefix("vec")?.strip_prefix(['2', '3', '4'])?;
    matches!(suffix, "" | "f" | "h" | "i" | "u").then_some(suffix)
}

/// Inside another constructor, naga counts a `vec2f()`, or a column of a `mat2x2f()`, as one
/// number, and cannot splat an `f32()`. If `tokens` starts with such a call, this returns the index
/// of its `)`, and the zeros to put before that.
fn explicit_zeros(tokens: &[Token], aliases: &HashMap<&str, &[Token]>) -> Option<(usize, String)> {
    let (mut ty, end) = match tokens {
        [_, open, close, ..] if open.is("(") && close.is(")") => (&tokens[..1], 2),
        [_, start, _, end, open, close, ..]
            if start.is("<") && end.is(">") && open.is("(") && close.is(")") =>
        {
            (&tokens[..4], 5)
        }
        _ => return None,
    };
    // Aliases may form a cycle, which naga refuses.
    for _ in 0..NESTING.max {
        let Some(&meant) = aliases.get(&*ty.first()?.text) else { break };
        ty = meant;
    }
    let zero = ty.get(2).map_or("0".into(), |scalar| format!("{}(0)", scalar.text));
    let count = match ty.first()?.text.as_bytes() {
        b"bool" | b"i32" | b"u32" | b"f16" | b"f32" | b"f64" | b"i64" | b"u64" => 1,
        &[b'm', b'a', b't', columns @ b'2'..=b'4', b'x', rows @ b'2'..=b'4', ref suffix @ ..]
            if matches!(suffix, b"" | b"f" | b"h") =>
        {
            usize::from((columns - b'0') * (rows - b'0'))
        }
        _ => vector_suffix(&ty[0]).map(|_| 1)?,
    };
    Some((end, vec![zero; count].join(", ")))
}

/// Where each argument lies in `call`, which starts with their bracket.
fn arguments(call: &[Token]) -> Vec<Range<usize>> {
    let (mut found, mut start, mut templates) = (Vec::new(), 1, 0_usize);
    let Some(end) = closing_bracket(call) else { return found };
    for at in top_level(&call[1..end]).map(|at| at + 1) {
        match &*call[at].text {
            "<" if templates > 0 || call[at - 1].is("array") => templates += 1,
            ">" | ">>" => templates = templates.saturating_sub(call[at].text.len()),
            "," if templates == 0 => found.push(std::mem::replace(&mut start, at + 1)..at),
            _ => {}
        }
    }
    found.extend((start < end).then_some(start..end));
    found
}

/// The arguments in their brackets, if all of `tokens` is a vector's constructor.
fn vector_call(tokens: &[Token]) -> Option<&[Token]> {
    vector_suffix(tokens.first()?)?;
    let call = &tokens[tokens.iter().position(|token| token.is("("))?..];
    (closing_bracket(call)? + 1 == call.len()).then_some(call)
}

/// naga panics on a constant `select` among vectors that are built from vectors. `call` starts with
/// the `(` of a `select`. If the call is of that kind, this returns the range of its condition.
fn condition_to_hide(call: &[Token]) -> Option<Range<usize>> {
    let is_nested = |argument: &Range<usize>| {
        let parts = vector_call(&call[argument.clone()]).unwrap_or_default();
        parts.iter().any(|token| vector_suffix(token).is_some())
    };
    let mut all = arguments(call);
    all.iter().any(is_nested).then(|| all.pop())?
}
