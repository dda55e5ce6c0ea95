//! A kernel that is ready to run, and what a run is given.

use std::{ops::Range, sync::Arc};

use naga::{Module, ResourceBinding, Span, valid::ModuleInfo};
use wgpu_types::AddressMode;

use crate::{
    Failure, Format, Place, Step, code::Code, fault::zeroed, lower::lower, machine::Machine,
};

/// Leads from a module back to its source.
pub trait Origin {
    /// Where a span starts. Code that has no source is on line 0.
    fn place(&self, span: Span) -> Place;

    /// A name as its author wrote it.
    fn spell(&self, name: &str) -> String;
}

/// A callback, and the steps that it is called for.
#[derive(Clone)]
pub struct Watch {
    /// Only those of the invocation with this global id.
    pub invocation: Option<[u32; 3]>,
    /// Only those on this line of a file whose path ends so.
    pub line: Option<(String, u32)>,
    /// The callback.
    pub call: Arc<dyn Fn(&Step) + Send + Sync>,
}

impl Watch {
    pub(crate) fn covers(&self, place: &Place) -> bool {
        self.line.as_ref().is_none_or(|(file, line)| {
            *line == place.line() && std::path::Path::new(place.file()).ends_with(file)
        })
    }
}

/// What is checked and watched.
#[derive(Clone)]
pub struct Settings {
    /// The most loop steps of one invocation.
    pub max_steps: u64,
    /// Whether a NaN or an infinity is a fault.
    pub checks_finite: bool,
    /// Invocations in a subgroup: a power of two up to 128.
    pub subgroup_size: u32,
    /// The debugger's callbacks.
    pub watches: Vec<Watch>,
}

/// An image whose texels lie tightly packed in one of a dispatch's memories.
#[derive(Clone, Copy, Debug)]
pub struct Image {
    /// The memory's index.
    pub memory: usize,
    /// The texels' format.
    pub format: Format,
    /// The width, the height, and the depth or the number of layers.
    pub size: [u32; 3],
}

/// How an image is sampled.
#[derive(Clone, Copy, Debug)]
pub struct Sampler {
    /// Whether it blends texels.
    pub is_linear: bool,
    /// What lies outside the image, along each axis.
    pub address: [AddressMode; 3],
}

/// What a binding is given.
#[derive(Clone, Debug)]
pub enum Argument {
    /// Bytes of the memory with this index.
    Buffer(usize, Range<usize>),
    /// An image.
    Image(Image),
    /// A sampler.
    Sampler(Sampler),
}

/// One run of a kernel.
pub struct Dispatch<'a> {
    /// All that the arguments lie in. Arguments that share a memory can race with each other.
    pub memories: Vec<&'a mut [u8]>,
    /// One for each of [`Kernel::bindings`].
    pub arguments: Vec<Argument>,
    /// The id of the first workgroup.
    pub first: [u32; 3],
    /// The workgroups along each axis.
    pub counts: [u32; 3],
}

/// A compute entry point.
pub struct Kernel {
    code: Code,
    settings: Settings,
    /// Kept between runs, with the constants filled in.
    registers: Vec<u64>,
}

impl Kernel {
    /// Takes the first entry point of a valid module, whose overrides are applied.
    ///
    /// # Errors
    ///
    /// If it uses what is not covered, or is too large.
    pub fn new(
        module: &Module,
        info: &ModuleInfo,
        origin: &dyn Origin,
        settings: &Settings,
    ) -> Result<Self, Failure> {
        let code = lower(module, info, origin, settings)?;
        Ok(Self { code, settings: settings.clone(), registers: Vec::new() })
    }

    /// What it must be given. `None` stands for the push constants, which are given as a buffer.
    pub fn bindings(&self) -> impl Iterator<Item = Option<ResourceBinding>> {
        self.code.resources.iter().map(|resource| resource.binding)
    }

    /// Runs the workgroups one after another.
    ///
    /// # Errors
    ///
    /// At the first fault. What was written until then stays.
    pub fn run(&mut self, dispatch: Dispatch) -> Result<(), Failure> {
        let Self { code, settings, registers } = self;
        if registers.is_empty() {
            *registers = zeroed(code.registers)?;
            for &(slot, bits) in &code.constants {
                registers[slot as usize..][..code.lanes as usize].fill(bits);
            }
        }
        Machine::new(code, settings, registers, dispatch)?.run()
    }
}
