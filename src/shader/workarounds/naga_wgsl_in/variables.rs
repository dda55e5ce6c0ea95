//! naga zeroes a variable with no initialiser once for each call of its function, and not each time
//! that its declaration is reached. In a loop, it would keep its value from the last iteration.

use crate::shader::text::{Insertions, Token, to_text};

/// Turns each `var name: T;` in a function into `var name: T = T();`.
pub(in crate::shader) fn initialize_variables(tokens: Vec<Token>) -> Vec<Token> {
    let (mut added, mut depth) = (Insertions::default(), 0);
    // Where the declaration starts, while it has no initialiser.
    let mut declaration = None;
    for (at, token) in tokens.iter().enumerate() {
        match &*token.text {
            "{" => (depth, declaration) = (depth + 1, None),
            "}" => (depth, declaration) = (depth - 1, None),
            "var" if depth > 0 => declaration = Some(at),
            // The last two end a template too, as in `var v: vec2<f32>= w`.
            "=" | ">=" | ">>=" => declaration = None,
            ";" => {
                let declared = &tokens[declaration.take().unwrap_or(at)..at];
                let ty = declared.splitn(2, |token| token.is(":")).nth(1).unwrap_or_default();
                // A ray query has no value.
                if ty.first().is_some_and(|name| !name.is("ray_query")) {
                    added.before(at, format!(" = {}()", to_text(ty)));
                }
            }
            _ => {}
        }
    }
    added.apply(tokens)
}
