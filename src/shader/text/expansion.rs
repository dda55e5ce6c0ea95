//! Limits the size of a declaration once those that it refers to are expanded, against a "billion
//! laughs" input.
//!
//! Compilers walk a struct, and naga copies a constant, again at each mention. So sixty lines that
//! each mention the line before twice would take 2⁶⁰ steps.

use std::collections::HashMap;

use super::{Token, TokenKind};
use crate::{
    error::Result,
    shader::{
        language::Language,
        limits::{EXPRESSION_DEPTH, NESTING, TOKENS, TYPE_MEMBERS},
    },
};

struct Declaration<'a> {
    name: &'a Token,
    is_struct: bool,
    body: &'a [Token],
    /// Its depth and its size, once it has been visited.
    measures: Option<(usize, usize)>,
}

struct Declarations<'a> {
    list: Vec<Declaration<'a>>,
    /// The declaration that each name refers to. Locals may share a name, which then refers to the
    /// one that was measured last.
    by_name: HashMap<&'a str, usize>,
}

pub(super) fn check_expansion(tokens: &[Token], language: Language) -> Result<()> {
    let (mut list, mut rest) = (Vec::new(), tokens);
    while let [keyword, name, after @ ..] = rest {
        let end = match &*keyword.text {
            "struct" => "}",
            "const" | "alias" if language == Language::Wgsl => ";",
            _ => {
                rest = &rest[1..];
                continue;
            }
        };
        let body;
        (body, rest) = after.split_at(after.iter().position(|t| t.is(end)).unwrap_or(after.len()));
        list.push(Declaration { name, is_struct: end == "}", body, measures: None });
    }
    let names = list.iter().enumerate().rev().map(|(index, item)| (&*item.name.text, index));
    let mut declarations = Declarations { by_name: names.collect(), list };
    for index in 0..declarations.list.len() {
        declarations.measure(index, 0)?;
        declarations.by_name.insert(&declarations.list[index].name.text, index);
    }
    Ok(())
}

impl Declarations<'_> {
    fn measure(&mut self, index: usize, level: usize) -> Result<(usize, usize)> {
        let Declaration { name, is_struct, body, measures } = self.list[index];
        if let Some(measures) = measures {
            return Ok(measures);
        }
        EXPRESSION_DEPTH.check(level, || name.place())?;
        // This placeholder ends the recursion in a cycle, which the compiler then refuses.
        self.list[index].measures = Some((0, 1));

        let (mut depth, mut sum, mut largest, mut each) = (0, 0_usize, 1, 1);
        let mut is_composite = is_struct;
        for (position, token) in body.iter().enumerate() {
            let next = body.get(position + 1).map_or("", |next| &*next.text);
            let named = self
                .by_name
                .get(&*token.text)
                .filter(|_| token.kind == TokenKind::Word && next != ":");
            if let Some(&inner) = named {
                let (inner_depth, size) = self.measure(inner, level + 1)?;
                (depth, largest, each) = (depth.max(inner_depth), largest.max(size), size);
                sum = sum.saturating_add(size);
                is_composite |= next == "(";
            } else if is_struct && token.is(",") {
                // In C's `Inner a, b;` the type carries over the comma, and WGSL names it again.
                let is_c = body.last().is_some_and(|last| last.is(";"));
                sum = sum.saturating_add(if is_c { each } else { 1 });
            } else if token.is(";") || token.is(",") {
                (sum, each) = (sum.saturating_add(1), 1);
            }
            is_composite |= token.is("array");
        }
        // Arithmetic gives a value no larger than its operands.
        let measures = if is_composite { (depth + 1, sum.max(1)) } else { (depth, largest) };
        NESTING.check(measures.0, || name.place())?;
        (if is_struct { TYPE_MEMBERS } else { TOKENS }).check(measures.1, || name.place())?;
        self.list[index].measures = Some(measures);
        Ok(measures)
    }
}
