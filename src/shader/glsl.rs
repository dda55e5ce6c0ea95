//! GLSL and HLSL to SPIR-V, through glslang.

mod condition;
#[cfg(glslang)]
mod driver;
mod engines;
#[cfg(all(glslang, unix))]
mod isolate;
mod macros;
mod preprocess;
mod registers;
mod typos;

#[cfg(not(glslang))]
mod driver {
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

use super::{
    Source,
    files::{File, Loader},
    mends::glslang,
    module::choose_entry_point,
    source::Language,
    spirv::Program,
    text::{Kind, Token, check_nesting},
};
use crate::{Error, Result};

pub(super) fn compile(
    source: &Source,
    loader: &mut Loader,
    root: File,
    language: Language,
) -> Result<Program> {
    let label = source.name();
    let pragmas = engines::Pragmas::of(&root, language)?;
    let (asked, macros) = (source.entry_point.as_deref(), pragmas.macros(source));
    let mut tokens = preprocess::run(source, loader, &root, language, &macros)?;
    check_nesting(&tokens, language)?;
    if let Some(token) =
        tokens.iter().find(|token| token.kind != Kind::Quoted && !token.text.is_ascii())
    {
        return Err(
            token.error(format!("`{}` is not ASCII, which only a comment may be", token.text))
        );
    }

    let found = entry_points(&tokens, language, asked);
    let names: Vec<_> = found.iter().map(|&at| &*tokens[at].text).collect();
    let chosen = choose_entry_point(&label, &names, asked).map(|index| found[index]);
    // Each of Unity's kernels may be there only with its own macros.
    let listed = (asked.is_none() && pragmas.names().len() > 1)
        .then(|| choose_entry_point(&label, &pragmas.names(), None));
    if let Some(Err(error)) = listed.filter(|_| chosen.is_err() || pragmas.has_macros()) {
        return Err(error);
    }
    let (at, chosen) = (chosen.as_ref().ok().copied(), chosen.map(|at| tokens[at].text.clone()));
    let entry_point = chosen.as_deref().unwrap_or("main");
    // With a line for each token, glslang's line numbers say exactly which token is at fault.
    let run = |tokens: &[Token], entry_point: &str| -> Result<_> {
        let text: String = tokens.iter().flat_map(|token| [&*token.text, "\n"]).collect();
        let words = driver::run(&label, &text, language, entry_point)?;
        Ok(words.map_err(|log| first_error(&log, tokens, &root, language)))
    };
    let words = if language == Language::Hlsl {
        typos::check(&tokens, entry_point)?;
        engines::check_workgroup_sizes(&tokens)?;
        let kernel = at.map_or("main".into(), |at| glslang::set_kernel_apart(&mut tokens, at));
        tokens = glslang::mend_tokens(tokens);
        // What must be a constant, such as an array's length, has to be folded after all.
        match glslang::keep_from_folding(&tokens).map(|it| run(&it, &kernel)).transpose()? {
            Some(Ok(words)) => Ok(words),
            _ => run(&tokens, &kernel)?,
        }
    } else {
        start_at(&mut tokens, entry_point);
        run(glslang::keep_arrays_from_folding(&tokens).as_ref().unwrap_or(&tokens), "main")?
    };
    // A syntax error can hide the entry point, so it is the one to report.
    let (words, entry_point) = match (words, chosen) {
        (Err(error @ Error::Compile { line: 1.., .. }), _) | (_, Err(error)) | (Err(error), _) => {
            return Err(error);
        }
        (Ok(words), Ok(entry_point)) => (words, entry_point),
    };
    let mut program = Program::from_words(&label, &words)?;
    // glslang leaves such code for an optimiser to make legal, and a driver may crash on it.
    let illegal = match language {
        _ if program.passes_buffers() => Some("passing a buffer to a function"),
        Language::Hlsl if !glslang::forward_handles(&mut program) => {
            Some("keeping a texture or sampler in a variable that changes")
        }
        _ => None,
    };
    if let Some(what) = illegal {
        return Err(Error::Unsupported {
            what: format!("{label}: {what}"),
            feature: "an HLSL compiler that inlines and optimises".into(),
            remedy:
                "which glslang is not: name the resource where it is used, or load SPIR-V from DXC"
                    .into(),
        });
    }
    glslang::split_selects(&mut program);
    if language == Language::Hlsl {
        glslang::mend_operations(&mut program);
    }
    program.name_entry_point(&entry_point);
    registers::separate(&mut program, &tokens, language)?;
    Ok(program)
}

/// GLSL always starts at `main`, so the two functions trade names. Their overloads keep theirs.
fn start_at(tokens: &mut [Token], entry_point: &str) {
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

/// Where each entry point is named. HLSL marks them with `[numthreads]`. In GLSL, any `void name()`
/// will do.
fn entry_points(tokens: &[Token], language: Language, asked: Option<&str>) -> Vec<usize> {
    let (mut found, mut marked) = (Vec::<usize>::new(), false);
    for (at, [first, name, open]) in tokens.array_windows().enumerate() {
        marked |= language == Language::Hlsl
            && first.is("[")
            && name.text.eq_ignore_ascii_case("numthreads");
        if first.is("void") && open.is("(") {
            let is_named =
                language == Language::Glsl && (name.is("main") || asked == Some(&name.text));
            if marked || is_named {
                // A definition comes after its prototype.
                found.retain(|&other| tokens[other].text != name.text);
                found.push(at + 1);
            }
            marked = false;
        }
    }
    found
}

/// Reads the first `ERROR: 0:line: problem` of glslang's log.
fn first_error(log: &str, tokens: &[Token], root: &File, language: Language) -> Error {
    let first = log.lines().find_map(|line| line.strip_prefix("ERROR: ")).unwrap_or(log).trim();
    let placed = first.strip_prefix("0:").and_then(|rest| {
        let (line, problem) = rest.split_once(": ")?;
        let at = line.parse::<usize>().ok()?.min(tokens.len()).checked_sub(1)?;
        let error = tokens[at].error(problem.trim_start_matches("'' :").trim());
        Some(engines::explain(error, tokens, at, language))
    });
    placed.unwrap_or_else(|| Error::Compile {
        file: root.name.to_string(),
        line: 0,
        column: 0,
        problem: first.into(),
    })
}
