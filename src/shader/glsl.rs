//! GLSL and HLSL to SPIR-V, through glslang.

mod condition;
#[cfg(glslang)]
mod driver;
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
    let mut tokens = preprocess::run(source, loader, &root, language)?;
    check_nesting(&tokens, language)?;
    if let Some(token) =
        tokens.iter().find(|token| token.kind != Kind::Quoted && !token.text.is_ascii())
    {
        return Err(
            token.error(format!("`{}` is not ASCII, which only a comment may be", token.text))
        );
    }

    let asked = source.entry_point.as_deref();
    let names = entry_points(&tokens, language, asked);
    let chosen = choose_entry_point(&label, &names, asked).map(|index| names[index].to_owned());
    let entry_point = chosen.as_deref().unwrap_or("main");
    if language == Language::Hlsl {
        typos::check(&tokens, entry_point)?;
    } else if entry_point != "main" {
        // GLSL always starts at `main`, so the two functions trade names.
        for token in tokens.iter_mut().filter(|token| token.is("main") || token.is(entry_point)) {
            token.text = if token.is("main") { entry_point } else { "main" }.into();
        }
    }

    // With a line for each token, glslang's line numbers say exactly which token is at fault.
    let text: String = tokens.iter().flat_map(|token| [&*token.text, "\n"]).collect();
    let words = driver::run(&label, &text, language, entry_point)?
        .map_err(|log| first_error(&log, &tokens, &root));
    // A syntax error can hide the entry point, so it is the one to report.
    let (words, entry_point) = match (words, chosen) {
        (Err(error @ Error::Compile { line: 1.., .. }), _) | (_, Err(error)) | (Err(error), _) => {
            return Err(error);
        }
        (Ok(words), Ok(entry_point)) => (words, entry_point),
    };
    let mut program = Program::from_words(&label, &words)?;
    // glslang leaves such code for an optimiser to make legal, and a driver may crash on it.
    if program.passes_buffers() {
        return Err(Error::Unsupported {
            what: format!("{label}: passing a buffer to a function"),
            feature: "an HLSL compiler that inlines the call".into(),
            remedy:
                "which glslang is not: name the buffer in the function, or load SPIR-V from DXC"
                    .into(),
        });
    }
    program.name_entry_point(&entry_point);
    registers::separate(&mut program, &tokens, language)?;
    Ok(program)
}

/// HLSL marks its entry points with `[numthreads]`. In GLSL, any `void name()` will do.
fn entry_points<'a>(tokens: &'a [Token], language: Language, asked: Option<&str>) -> Vec<&'a str> {
    let (mut names, mut marked) = (Vec::new(), false);
    for window in tokens.windows(3) {
        let [first, name, open] = window else { continue };
        marked |= language == Language::Hlsl
            && first.is("[")
            && name.text.eq_ignore_ascii_case("numthreads");
        if first.is("void") && open.is("(") {
            let is_named =
                language == Language::Glsl && (name.is("main") || asked == Some(&name.text));
            if (marked || is_named) && !names.contains(&&*name.text) {
                names.push(&*name.text);
            }
            marked = false;
        }
    }
    names
}

/// Reads the first `ERROR: 0:line: problem` of glslang's log.
fn first_error(log: &str, tokens: &[Token], root: &File) -> Error {
    let first = log.lines().find_map(|line| line.strip_prefix("ERROR: ")).unwrap_or(log).trim();
    let placed = first.strip_prefix("0:").and_then(|rest| {
        let (line, problem) = rest.split_once(": ")?;
        let token = tokens.get(line.parse::<usize>().ok()?.checked_sub(1)?).or(tokens.last())?;
        Some(token.error(problem.trim_start_matches("'' :").trim()))
    });
    placed.unwrap_or_else(|| Error::Compile {
        file: root.name.to_string(),
        line: 0,
        column: 0,
        problem: first.into(),
    })
}
