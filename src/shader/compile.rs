//! Runs the steps from a [`Source`] to a [`Module`], on a thread with a large stack.

use std::{sync::Arc, thread};

use super::{
    Module, Source,
    files::{Loader, RootFile},
    glsl,
    language::Language,
    limits::STACK_BYTES,
    spirv::{self, Program},
    wgsl, workarounds,
};
use crate::{
    error::{Error, Result},
    platform::{BackgroundWork, is_like_web},
};

/// Compiles the source's entry point, with its constants applied.
pub(crate) fn compile(source: &Source) -> Result<Module> {
    guarded(source, || {
        let (mut program, mut module) = translate(source)?;
        program.fix_workgroup_size(module.interface.workgroup_size);
        let defaults = if module.wgsl.is_none() {
            module.open_images(program.guesses_formats())
        } else {
            Vec::new()
        };
        module.finish(program, &defaults)
    })
}

impl Source {
    /// Compiles ahead of time, to bytes for [`Source::spirv`] or a `.spv` file.
    ///
    /// The result keeps the binding names, the entry point and the constants' values. GLSL and HLSL
    /// constants can be set again when it is loaded, but WGSL overrides are fixed.
    ///
    /// # Errors
    ///
    /// If a file cannot be read, the code does not compile, or a setting does not fit it.
    pub fn to_spirv(&self) -> Result<Vec<u8>> {
        // Unlike `compile`, this leaves the workgroup size open to later specialization.
        let words = guarded(self, || Ok(translate(self)?.0.words()))?;
        Ok(words.into_iter().flat_map(u32::to_le_bytes).collect())
    }
}

/// Runs every step up to the workarounds for drivers. The module's words are left empty, for the
/// caller to take from the finished program.
pub(super) fn translate(source: &Source) -> Result<(Program, Module)> {
    let label = source.name();
    let (mut constants, mut overrides, mut wgsl) = (source.constants.as_slice(), None, None);
    let mut loader = Loader::new(source);
    let mut program = match loader.root()? {
        RootFile::Spirv(bytes) => Program::from_bytes(&label, &bytes)?,
        RootFile::Text(Language::Wgsl, file) => {
            let (words, declared, ir) = wgsl::compile(source, &mut loader, file)?;
            (constants, overrides, wgsl) = (&[], Some(declared), Some(Arc::new(ir)));
            Program::from_words(&label, &words)?
        }
        RootFile::Text(Language::Glsl, file) => glsl::compile_glsl(source, &mut loader, &file)?,
        RootFile::Text(Language::Hlsl, file) => glsl::compile_hlsl(source, &mut loader, &file)?,
    };
    let entry_point = program.keep_entry_point(source.entry_point.as_deref())?;
    let (declared, specialization) = program.specialize(constants)?;
    program.drop_unused_capabilities();
    let interface = spirv::reflect(&program, overrides.unwrap_or(declared))?;
    program.edit(|editor| {
        editor.rewrite(spirv::widen_texel);
        workarounds::drivers::apply(editor);
    });
    let (words, bounds_loops) = (Vec::new(), source.bounds_loops);
    Ok((
        program,
        Module { label, words, entry_point, specialization, interface, wgsl, bounds_loops },
    ))
}

/// Runs `work` on the compiler's thread, and reports a panic as an error in `source`.
fn guarded<T: Send>(source: &Source, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    on_big_stack(work).map_err(|error| Error::Compile {
        file: source.name(),
        line: 0,
        column: 0,
        problem: error.to_string(),
    })?
}

/// Runs a compiler on a thread with room for its recursion, and turns its panic into an error. A
/// browser has neither threads nor unwinding, so there it just runs.
pub(crate) fn on_big_stack<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T> {
    if is_like_web() {
        return Ok(work());
    }
    let _in_progress = BackgroundWork::start();
    thread::scope(|scope| {
        let builder = thread::Builder::new().name("shader compiler".into()).stack_size(STACK_BYTES);
        let thread = builder.spawn_scoped(scope, work).map_err(|error| Error::Driver {
            call: "starting the shader compiler's thread",
            problem: error.to_string(),
        })?;
        thread.join().map_err(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or_else(|| panic.downcast_ref::<&str>().copied());
            let problem = format!("it panicked: {}", text.unwrap_or("no reason was given"));
            Error::Driver { call: "the shader compiler", problem }
        })
    })
}
