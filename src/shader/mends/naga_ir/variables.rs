//! naga zeroes a variable with no initialiser once in a function, and not each time that its
//! declaration is reached. In a loop, it would keep its value from the round before.

use crate::shader::text::{Kind, Token, spell};

/// Turns each `var name: T;` in a function into `var name: T = T();`.
pub(in crate::shader) fn initialize_variables(tokens: Vec<Token>) -> Vec<Token> {
    let (mut new, mut depth) = (Vec::<Token>::with_capacity(tokens.len()), 0);
    // Where the declaration starts, while it has no initialiser.
    let mut declaration = None;
    for token in tokens {
        match &*token.text {
            "{" => (depth, declaration) = (depth + 1, None),
            "}" => (depth, declaration) = (depth - 1, None),
            "var" if depth > 0 => declaration = Some(new.len()),
            // The last two end a template too, as in `var v: vec2<f32>= w`.
            "=" | ">=" | ">>=" => declaration = None,
            ";" => {
                let declared = &new[declaration.take().unwrap_or(new.len())..];
                let ty = declared.splitn(2, |token| token.is(":")).nth(1).unwrap_or_default();
                // A ray query has no value.
                if ty.first().is_some_and(|name| !name.is("ray_query")) {
                    new.push(token.with(Kind::Added, format!(" = {}()", spell(ty))));
                }
            }
            _ => {}
        }
        new.push(token);
    }
    new
}
