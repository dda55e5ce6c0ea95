//! Compiles GLSL and HLSL to SPIR-V, through glslang.

#[cfg(glslang)]
mod compiler;
mod condition;
mod dialects;
mod hints;
mod macros;
mod preprocess;
mod registers;
#[cfg(all(glslang, unix))]
mod subprocess;

#[cfg(not(glslang))]
mod compiler {
    use super::{Error, Language, Result};

    pub fn run(label: &str, _: &str, _: Language, _: &str) -> Result<Result<Vec<u32>, String>> {
        Err(Error::Unsupported {
            what: label.into(),
            feature: "the cargo feature `glsl`, on a target other than the web".into(),
            remedy: "which this build lacks: switch it on, or ship what `Source::to_spirv` gives"
                .into(),
        })
    }
}

use std::rc::Rc;

use super::{
    Source,
    entry_point::choose_entry_point,
    files::{File, Loader},
    language::Language,
    spirv::Program,
    text::{Token, TokenKind, check_nesting},
    workarounds::glslang,
};
use crate::error::{Error, Result};

pub(super) fn compile_glsl(source: &Source, loader: &mut Loader, root: &File) -> Result<Program> {
    let (label, asked, language) = (source.name(), source.entry_point.as_deref(), Language::Glsl);
    let mut tokens = tokenize(source, loader, root, language, &[])?;
    // Any `void name()` can be the entry point.
    let is_entry_point = |name: &Token, _| name.is("main") || asked == Some(&name.text);
    let entry_point = find_entry_point(source, &tokens, is_entry_point);
    let entry_point = entry_point.map(|at| tokens[at].text.clone());
    swap_with_main(&mut tokens, entry_point.as_deref().unwrap_or("main"));

    let unfolded = glslang::keep_arrays_from_folding(&tokens);
    let words = run(&label, root, unfolded.as_ref().unwrap_or(&tokens), language, "main")?;
    let mut program = parse_output(&label, words, entry_point)?;
    program.edit(glslang::split_selects);
    registers::separate(&mut program, &tokens, language)?;
    Ok(program)
}

pub(super) fn compile_hlsl(source: &Source, loader: &mut Loader, root: &File) -> Result<Program> {
    let (label, language) = (source.name(), Language::Hlsl);
    let pragmas = dialects::Pragmas::of(root)?;
    let mut tokens = tokenize(source, loader, root, language, &pragmas.macros(source))?;
    let found = find_entry_point(source, &tokens, |_, has_numthreads| has_numthreads);
    // One of Unity's kernels may exist only under its own macros, so the tokens can lack some of the
    // kernels that the pragmas list.
    let kernels = pragmas.names();
    if source.entry_point.is_none() && kernels.len() > 1 && (found.is_err() || pragmas.has_macros())
    {
        choose_entry_point(&label, &kernels, None)?;
    }
    let at = found.as_ref().ok().copied();
    let entry_point = found.map(|at| tokens[at].text.clone());
    glslang::check_hlsl_syntax(&tokens, entry_point.as_deref().unwrap_or("main"))?;
    hints::check_workgroup_sizes(&tokens)?;
    let kernel =
        at.map_or("main".into(), |at| glslang::rename_overloaded_entry_point(&mut tokens, at));
    let tokens = glslang::rewrite_hlsl(tokens);

    // Some expressions must be constants, such as an array's length. If hiding them from constant
    // folding breaks the shader, it is compiled as it was written.
    let compile = |tokens: &[Token]| run(&label, root, tokens, language, &kernel);
    let words = match glslang::keep_from_folding(&tokens).map(|it| compile(&it)).transpose()? {
        Some(Ok(words)) => Ok(words),
        _ => compile(&tokens)?,
    };
    let mut program = parse_output(&label, words, entry_point)?;
    program.edit(|editor| -> Result<()> {
        glslang::forward_handles(editor).ok_or_else(|| {
            needs_legalization(&label, "keeping a texture or sampler in a variable that changes")
        })?;
        glslang::split_selects(editor);
        glslang::fix_hlsl_operations(editor);
        Ok(())
    })?;
    registers::separate(&mut program, &tokens, language)?;
    Ok(program)
}

/// Preprocesses the shader, and checks that it is within the limits.
fn tokenize(
    source: &Source,
    loader: &mut Loader,
    root: &File,
    language: Language,
    macros: &[(String, String)],
) -> Result<Vec<Token>> {
    let tokens = preprocess::run(source, loader, root, language, macros)?;
    check_nesting(&tokens, language)?;
    if let Some(token) =
        tokens.iter().find(|token| token.kind != TokenKind::Quoted && !token.text.is_ascii())
    {
        return Err(
            token.error(format!("`{}` is not ASCII, which only a comment may be", token.text))
        );
    }
    Ok(tokens)
}

/// Runs glslang. The inner error is the shader's, and the outer one says that glslang cannot run.
fn run(
    label: &str,
    root: &File,
    tokens: &[Token],
    language: Language,
    entry_point: &str,
) -> Result<Result<Vec<u32>>> {
    // With a line for each token, glslang's line numbers say exactly which token is at fault.
    let text: String = tokens.iter().flat_map(|token| [&*token.text, "\n"]).collect();
    let words = compiler::run(label, &text, language, entry_point)?;
    Ok(words.map_err(|log| first_error(&log, tokens, root, language)))
}

/// Parses glslang's SPIR-V and names its entry point, or picks the more useful of the two errors.
fn parse_output(
    label: &str,
    words: Result<Vec<u32>>,
    entry_point: Result<Rc<str>>,
) -> Result<Program> {
    // A syntax error can hide the entry point, so it is the one to report.
    let (words, entry_point) = match (words, entry_point) {
        (Err(error @ Error::Compile { line: 1.., .. }), _) | (_, Err(error)) | (Err(error), _) => {
            return Err(error);
        }
        (Ok(words), Ok(entry_point)) => (words, entry_point),
    };
    let mut program = Program::from_words(label, &words)?;
    if program.passes_buffers() {
        return Err(needs_legalization(label, "passing a buffer to a function"));
    }
    program.name_entry_point(&entry_point);
    Ok(program)
}

/// The error for code that glslang leaves for an optimiser to legalize. A driver may crash on it.
fn needs_legalization(label: &str, what: &str) -> Error {
    Error::Unsupported {
        what: format!("{label}: {what}"),
        feature: "an HLSL compiler that inlines and optimises".into(),
        remedy: "which glslang is not: name the resource where it is used, or load SPIR-V from DXC"
            .into(),
    }
}

/// GLSL always starts at `main`, so this swaps the names of `main` and the entry point. Overloads
/// that take parameters keep their names.
fn swap_with_main(tokens: &mut [Token], entry_point: &str) {
    for at in 0..tokens.len() {
        let [name, open, first, ..] = &mut tokens[at..] else { break };
        if open.is("(")
            && (first.is(")") || first.is("void"))
            && (name.is("main") || name.is(entry_point))
        {
            name.text = if name.is("main") { entry_point } else { "main" }.into();
        }
    }
}

/// The index of the token that names the source's entry point. `is_entry_point` is given the name of
/// each `void` function, and whether `[numthreads]` comes before it.
fn find_entry_point(
    source: &Source,
    tokens: &[Token],
    is_entry_point: impl Fn(&Token, bool) -> bool,
) -> Result<usize> {
    let (mut found, mut has_numthreads) = (Vec::<usize>::new(), false);
    for (at, [first, name, open]) in tokens.array_windows().enumerate() {
        has_numthreads |= first.is("[") && name.text.eq_ignore_ascii_case("numthreads");
        if first.is("void")
            && open.is("(")
            && is_entry_point(name, std::mem::take(&mut has_numthreads))
        {
            // A definition comes after its prototype.
            found.retain(|&other| tokens[other].text != name.text);
            found.push(at + 1);
        }
    }
    let names: Vec<_> = found.iter().map(|&at| &*tokens[at].text).collect();
    Ok(found[choose_entry_point(&source.name(), &names, source.entry_point.as_deref())?])
}

/// Reads the first `ERROR: 0:line: problem` of glslang's log.
fn first_error(log: &str, tokens: &[Token], root: &File, language: Language) -> Error {
    let first = log.lines().find_map(|line| line.strip_prefix("ERROR: ")).unwrap_or(log).trim();
    let placed = first.strip_prefix("0:").and_then(|rest| {
        let (line, problem) = rest.split_once(": ")?;
        let at = line.parse::<usize>().ok()?.min(tokens.len()).checked_sub(1)?;
        let error = tokens[at].error(problem.trim_start_matches("'' :").trim());
        Some(hints::explain(error, tokens, at, language))
    });
    placed.unwrap_or_else(|| Error::Compile {
        file: root.name.to_string(),
        line: 0,
        column: 0,
        problem: first.into(),
    })
}
