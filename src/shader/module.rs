//! From a source to a module that a driver can take.

use std::{sync::Arc, thread};

use rspirv::spirv::Capability;
use wgpu_types::TextureFormat;

use super::{
    Binding, BindingKind, ConstantInfo, PushBlock, Scalar, Source,
    files::{Code, Loader},
    glsl,
    ir::Ir,
    limits::STACK_BYTES,
    mends,
    source::Language,
    spirv::{self, Program},
    wgsl,
};
use crate::{
    Error, Result,
    platform::{Unfinished, is_like_web},
};

/// SPIR-V with one entry point.
#[derive(Clone, Debug)]
pub(crate) struct Module {
    pub label: String,
    pub words: Vec<u32>,
    pub entry_point: String,
    /// Each constant that was set, by id. `words` has the same values as its defaults.
    pub specialization: Vec<(u32, Vec<u8>)>,
    pub interface: Interface,
    /// The IR that `words` were written from, if the source is WGSL.
    pub wgsl: Option<Arc<Ir>>,
    /// Whether its loops need a counter that makes them end.
    #[cfg_attr(
        not(feature = "portable"),
        expect(dead_code, reason = "the words have the counters")
    )]
    pub bounds_loops: bool,
}

/// What a module needs from its user and its device, after specialization.
#[derive(Clone, Debug)]
pub(crate) struct Interface {
    /// Sorted by set and index, with the unused ones.
    pub bindings: Vec<Binding>,
    pub push: Option<PushBlock>,
    pub workgroup_size: [u32; 3],
    pub shared_bytes: u64,
    pub capabilities: Vec<Capability>,
    pub unusual: Vec<spirv::Unusual>,
    #[cfg_attr(not(vulkan), allow(dead_code, reason = "only Vulkan takes SPIR-V"))]
    pub extensions: Vec<String>,
    /// Of SPIR-V.
    #[cfg_attr(not(vulkan), allow(dead_code, reason = "only Vulkan takes SPIR-V"))]
    pub version: (u8, u8),
    pub constants: Vec<ConstantInfo>,
}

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

/// Unlike [`compile`], this leaves the workgroup size open to later specialization.
pub(super) fn to_spirv(source: &Source) -> Result<Vec<u32>> {
    guarded(source, || Ok(translate(source)?.0.words()))
}

/// The module's words are left empty, for the caller to take from the finished program.
fn translate(source: &Source) -> Result<(Program, Module)> {
    let label = source.name();
    let (mut constants, mut overrides, mut wgsl) = (source.constants.as_slice(), None, None);
    let mut loader = Loader::new(source);
    let mut program = match loader.root()? {
        Code::Spirv(bytes) => Program::from_bytes(&label, &bytes)?,
        Code::Text(Language::Wgsl, file) => {
            let (words, declared, ir) = wgsl::compile(source, &mut loader, file)?;
            (constants, overrides, wgsl) = (&[], Some(declared), Some(Arc::new(ir)));
            Program::from_words(&label, &words)?
        }
        Code::Text(language, file) => glsl::compile(source, &mut loader, file, language)?,
    };
    let entry_point = program.keep_entry_point(source.entry_point.as_deref())?;
    let (declared, specialization) = program.specialize(constants)?;
    program.drop_unused_capabilities();
    let interface = spirv::reflect(&program, overrides.unwrap_or(declared))?;
    program.widen_texels();
    mends::drivers::mend(&mut program);
    let (words, bounds_loops) = (Vec::new(), source.bounds_loops);
    Ok((
        program,
        Module { label, words, entry_point, specialization, interface, wgsl, bounds_loops },
    ))
}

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
    let _unfinished = Unfinished::start();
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

/// The index in `names` of the entry point that was asked for, or else of the obvious one.
pub(super) fn choose_entry_point(
    label: &str,
    names: &[&str],
    asked: Option<&str>,
) -> Result<usize> {
    if asked.is_none() && names.len() == 1 {
        return Ok(0);
    }
    names.iter().position(|name| *name == asked.unwrap_or("main")).ok_or_else(|| {
        let list = format!("`{}`", names.join("`, `"));
        let problem = match (asked, names) {
            (None, []) => "there is no compute entry point".into(),
            (Some(asked), []) => {
                format!("there is no compute entry point `{asked}`, nor any other")
            }
            (Some(asked), _) => format!("there is no compute entry point `{asked}`, only {list}"),
            (None, _) => format!(
                "there are several compute entry points ({list}): choose one with \
                 `Source::entry_point`"
            ),
        };
        Error::EntryPoint { shader: label.into(), problem }
    })
}

/// A format for the image at a set and binding.
pub(crate) type SlotFormat = ((u32, u32), TextureFormat);

impl Module {
    /// Marks the storage images that name no format. It gives one that every device has for those
    /// for which the compiler has guessed none.
    fn open_images(&mut self, has_guesses: bool) -> Vec<SlotFormat> {
        use TextureFormat::*;
        let mut defaults = Vec::new();
        for binding in &mut self.interface.bindings {
            let Some(image) =
                binding.image.as_mut().filter(|_| binding.kind == BindingKind::StorageImage)
            else {
                continue;
            };
            let guesses = match image.scalar {
                Scalar::F32 => [R32Float, Rg32Float, Rgba32Float],
                Scalar::U32 => [R32Uint, Rg32Uint, Rgba32Uint],
                Scalar::I32 => [R32Sint, Rg32Sint, Rgba32Sint],
                _ => continue,
            };
            image.is_open = image.format.is_none_or(|it| has_guesses && guesses.contains(&it));
            defaults.extend(
                image.format.is_none().then_some(((binding.set, binding.index), guesses[0])),
            );
        }
        defaults
    }

    /// The module for other formats of its open images.
    pub fn with_formats(&self, formats: &[SlotFormat]) -> Result<Self> {
        self.clone().finish(Program::from_words(&self.label, &self.words)?, formats)
    }

    fn finish(mut self, mut program: Program, formats: &[SlotFormat]) -> Result<Self> {
        for binding in &mut self.interface.bindings {
            let given = formats.iter().find(|(slot, _)| *slot == (binding.set, binding.index));
            if let Some((image, &(_, format))) = binding.image.as_mut().zip(given) {
                image.format = Some(format);
            }
        }
        if !formats.is_empty() {
            let open = self.open_formats();
            // Some devices can do without, and naga gets a copy of the function for each image.
            if !program.set_formats(&open) {
                program.set_formats(&Vec::from_iter(open.iter().map(|it| (it.0, None))));
            }
            self.interface.capabilities = spirv::capabilities(&program)?;
        }
        Ok(Self { words: program.words(), ..self })
    }

    /// The set and binding of each open image, with the format that it has in this module.
    pub(super) fn open_formats(&self) -> Vec<((u32, u32), Option<TextureFormat>)> {
        let open = |binding: &Binding| {
            let image = binding.image.filter(|image| image.is_open)?;
            Some(((binding.set, binding.index), image.format))
        };
        self.interface.bindings.iter().filter_map(open).collect()
    }

    /// Whether the shader declares the built-in number of workgroups.
    pub fn reads_group_count(&self) -> bool {
        use rspirv::spirv::{BuiltIn, Decoration, Op};
        let opcode = 4 << 16 | Op::Decorate as u32;
        let decoration = [Decoration::BuiltIn as u32, BuiltIn::NumWorkgroups as u32];
        self.words.windows(4).any(|words| words[0] == opcode && words[2..] == decoration)
    }
}
