//! Hands modules and dispatches to the interpreter.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bevy_kompute_interpreter as interpreter;
use interpreter::{Argument, Failure, Format, Place, Settings};
use wgpu_types::FilterMode;

use super::CpuMemory;
use crate::{
    backend::api::{Backend, DeviceBase, Memory, Objects, Sampler},
    error::{Error, Result},
    plan::{DispatchCall, Identified},
    platform::sync::{Mutex, rank},
    shader::{Ir, Module, demangle, validate},
};

pub(super) struct Kernel {
    label: String,
    inner: Mutex<interpreter::Kernel, rank::Interpreter>,
    /// Where each of its bindings gets its value.
    sources: Vec<BindingSource>,
}

enum BindingSource {
    Argument(usize),
    Push,
    /// The shader names it, and never uses it.
    Nothing,
}

/// Maps the interpreter's spans back to a shader's files and lines.
struct Origin<'a>(&'a str, &'a Ir);

impl interpreter::Origin for Origin<'_> {
    fn place(&self, span: naga::Span) -> Place {
        let Self(label, Ir { lines, .. }) = self;
        let before =
            span.to_range().map_or(0, |span| lines.partition_point(|it| it.start <= span.start));
        match lines[..before].last() {
            Some(line) => Place::new(line.file.clone(), line.number, line.code.clone()),
            None => Place::new((*label).into(), 0, "".into()),
        }
    }

    fn spell(&self, name: &str) -> String {
        demangle(name)
    }
}

fn error(device: &DeviceBase, label: &str, failure: Failure) -> Error {
    match failure {
        Failure::Fault(fault) => Error::Kernel(fault),
        Failure::Unsupported(place, construct) => Backend::Cpu.lacks(place.to_string(), construct),
        Failure::Limit { what, limit, requested, allowed } => {
            Error::Limit { what: format!("{label}: {what}"), limit, requested, allowed }
        }
        Failure::OutOfMemory(bytes) => device.counters.out_of_memory(bytes),
    }
}

impl Kernel {
    pub fn new(device: &DeviceBase, module: &Module, settings: &Settings) -> Result<Self> {
        let label = module.label.clone();
        let untranslated = |problem| Backend::Cpu.cannot_translate(&label, problem);
        let ir = module.ir().map_err(untranslated)?;
        let info = validate(&ir.module).map_err(untranslated)?;
        let inner = interpreter::Kernel::new(&ir.module, &info, &Origin(&label, &ir), settings)
            .map_err(|failure| error(device, &label, failure))?;
        let source = |binding| {
            module.argument_of(binding).map_or(BindingSource::Nothing, BindingSource::Argument)
        };
        let sources =
            inner.bindings().map(|binding| binding.map_or(BindingSource::Push, source)).collect();
        Ok(Self { label, inner: inner.into(), sources })
    }

    /// Executes one dispatch of `counts` workgroups, whose ids start at `first`.
    pub fn run(
        &self,
        device: &DeviceBase,
        call: &DispatchCall<Objects>,
        [first, counts]: [[u32; 3]; 2],
    ) -> Result<()> {
        let regions = call.arguments.iter().filter_map(|argument| argument.region.as_ref());
        let mut distinct: Vec<&Memory> = regions.map(|region| &*region.memory).collect();
        distinct.sort_by_key(|memory| memory.id());
        distinct.dedup_by_key(|memory| memory.id());
        let argument = |source: &BindingSource| {
            let given = match *source {
                BindingSource::Argument(index) => &call.arguments[index],
                BindingSource::Push => return Argument::Buffer(distinct.len(), 0..call.push.len()),
                BindingSource::Nothing => return Argument::Buffer(distinct.len(), 0..0),
            };
            let Some(region) = &given.region else {
                let sampler = given.sampler.unwrap_or(Sampler::NEAREST);
                let is_linear = sampler.filter == FilterMode::Linear;
                return Argument::Sampler(interpreter::Sampler {
                    is_linear,
                    address: sampler.address,
                });
            };
            let memory = distinct.partition_point(|other| other.id() < region.memory.id());
            match region
                .memory
                .shape
                .and_then(|shape| Some((Format::new(shape.format)?, shape.size)))
            {
                Some((format, size)) => {
                    Argument::Image(interpreter::Image { memory, format, size })
                }
                None => {
                    Argument::Buffer(memory, region.bytes.start as usize..region.bytes.end as usize)
                }
            }
        };
        let (arguments, mut push) =
            (self.sources.iter().map(argument).collect(), call.push.clone());
        let mut locked: Vec<_> =
            distinct.iter().map(|memory| memory.body::<CpuMemory>().bytes.lock()).collect();
        let memories =
            locked.iter_mut().map(|bytes| &mut bytes[..]).chain([&mut push[..]]).collect();
        let dispatch = interpreter::Dispatch { memories, arguments, first, counts };
        let mut kernel = self.inner.lock();
        catch_unwind(AssertUnwindSafe(|| rank::unchecked(|| kernel.run(dispatch))))
            .map_err(|_| {
                Error::custom(format!("{}: the interpreter or its callback panicked", self.label))
            })?
            .map_err(|failure| error(device, &self.label, failure))
    }
}
