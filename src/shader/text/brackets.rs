//! Matches round, square and curly brackets.

use super::Token;

/// How the token changes the depth of nesting.
fn opens(token: &Token) -> isize {
    match &*token.text {
        "(" | "[" | "{" => 1,
        ")" | "]" | "}" => -1,
        _ => 0,
    }
}

/// The index of each token that no bracket encloses. That includes the outermost brackets.
pub(in crate::shader) fn top_level(tokens: &[Token]) -> impl Iterator<Item = usize> {
    let mut depth = 0;
    (0..tokens.len()).filter(move |&index| {
        let before = depth;
        depth += opens(&tokens[index]);
        before <= 0 || depth <= 0
    })
}

/// The index of the bracket that closes the first token.
pub(in crate::shader) fn closing_bracket(tokens: &[Token]) -> Option<usize> {
    top_level(tokens).nth(1).filter(|_| opens(&tokens[0]) > 0)
}
