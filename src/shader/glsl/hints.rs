//! Adds advice to the errors that are common in shaders written for another engine or compiler.

use crate::{
    error::{Error, Result},
    shader::{
        language::Language,
        text::{Token, TokenKind, closing_bracket},
    },
};

/// Adds advice to the error for an `#include` that was not found.
pub(super) fn explain_include(error: Error, path: &str) -> Error {
    let engine = match path {
        _ if path.starts_with("Packages/") || path.starts_with("Unity") => "Unity",
        "HLSLSupport.cginc" => "Unity",
        _ if path.starts_with("/Engine/") || path.starts_with("/Plugin/") => "Unreal Engine",
        _ => return error,
    };
    advise(
        error,
        &format!(
            "only {engine} has this file, so copy what the shader needs from it, and supply that with `Source::import`"
        ),
    )
}

fn advise(mut error: Error, advice: &str) -> Error {
    if let Error::Compile { problem, .. } = &mut error {
        *problem = format!("{}; {advice}", problem.trim_end());
    }
    error
}

/// Adds advice to glslang's error about the token at `at`.
pub(super) fn explain(error: Error, tokens: &[Token], at: usize, language: Language) -> Error {
    let token = &tokens[at];
    // glslang may notice a name only at the end of its statement.
    let start = tokens[..at]
        .iter()
        .rposition(|it| matches!(&*it.text, ";" | "{" | "}"))
        .map_or(0, |it| it + 1);
    let message = error.to_string();
    let is_unknown = message.contains("unknown variable") || message.contains("undeclared");
    let named = (start..=at).rfind(|&it| message.contains(&format!("'{}'", tokens[it].text)));
    if let Some(name) =
        named.filter(|&it| is_unknown && language == Language::Hlsl && is_loop_variable(tokens, it))
    {
        let name = &tokens[name].text;
        return advise(
            error,
            &format!(
                "FXC lets the variable of a `for` loop outlive the loop, and other compilers do not: declare `{name}` before the loop"
            ),
        );
    }
    let line = tokens[at..].iter().take_while(|it| it.line == token.line && it.file == token.file);
    let mut suspects = named.into_iter().chain((start..at + line.count()).filter(|_| !is_unknown));
    match suspects.find(|&it| is_missing_macro(tokens, it)) {
        Some(name) => advise(error, &missing_macro(&tokens[name])),
        None => error,
    }
}

/// Refuses a macro that nothing defines in `numthreads`, on which glslang crashes.
pub(super) fn check_workgroup_sizes(tokens: &[Token]) -> Result<()> {
    let marks = (0..tokens.len()).filter(|&at| tokens[at].text.eq_ignore_ascii_case("numthreads"));
    let mut sizes =
        marks.flat_map(|at| at + 1..at + 1 + closing_bracket(&tokens[at + 1..]).unwrap_or(0));
    sizes
        .find(|&at| is_missing_macro(tokens, at))
        .map_or(Ok(()), |at| Err(tokens[at].error(missing_macro(&tokens[at]))))
}

fn missing_macro(name: &Token) -> String {
    format!(
        "nothing defines `{}`: if it is a macro that the shader's engine or build sets, set it with `Source::define`",
        name.text
    )
}

/// Whether a name is in capitals, as macros are, and has not been declared.
fn is_missing_macro(tokens: &[Token], at: usize) -> bool {
    let name = &tokens[at].text;
    let is_declared = |pair: &[Token]| {
        let before = &pair[0];
        let follows_type =
            before.kind == TokenKind::Word && !matches!(&*before.text, "return" | "case" | "else");
        pair[1].text == *name
            && (follows_type || before.is(">") || before.is(".") || before.is(":"))
    };
    let is_first_of_list =
        || tokens[..at].windows(3).any(|it| it[0].is(",") && it[1].text == *name && it[2].is("="));
    tokens[at].kind == TokenKind::Word
        && name.len() > 1
        && name.bytes().any(|letter| letter.is_ascii_uppercase())
        && !name.bytes().any(|letter| letter.is_ascii_lowercase())
        && !tokens[..=at].windows(2).any(is_declared)
        && !is_first_of_list()
}

fn is_loop_variable(tokens: &[Token], at: usize) -> bool {
    let loops = (0..at).filter(|&it| tokens[it].is("for"));
    loops.into_iter().any(|start| {
        let mut declaration = tokens[start..at].iter().skip(3).take_while(|it| !it.is(";"));
        declaration.any(|it| it.text == tokens[at].text)
    })
}
