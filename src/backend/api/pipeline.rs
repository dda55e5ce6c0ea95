//! Compute pipelines, shared between algorithms with the same code and constants.

use std::{
    any::Any,
    sync::{Arc, Once, Weak},
};

use super::{Backend, Device, next_id};
use crate::{
    error::Result,
    platform::{SingleFlight, sync::rank, wait_at_exit},
    shader::{Module, on_big_stack},
};

/// A compiled kernel, on any back end.
pub(crate) struct Pipeline {
    /// The id of the [`PipelineCache`] of the device that made it.
    cache: u64,
    body: Box<dyn Any + Send + Sync>,
}

impl Pipeline {
    pub fn is_on(&self, device: &Device) -> bool {
        self.cache == device.pipelines.id
    }

    pub(in crate::backend) fn body<B: Any>(&self) -> &B {
        self.body.downcast_ref().expect("a device is given only its own pipelines")
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Key {
    words: Vec<u32>,
    entry_point: String,
    specialization: Vec<(u32, Vec<u8>)>,
}

/// One device's live pipelines. Threads that ask for the same one share a single compilation.
pub(in crate::backend) struct PipelineCache {
    id: u64,
    first: Once,
    known: SingleFlight<Key, Weak<Pipeline>, rank::PipelineCompile>,
}

impl Default for PipelineCache {
    fn default() -> Self {
        wait_at_exit();
        Self { id: next_id(), first: Once::new(), known: SingleFlight::default() }
    }
}

impl Device {
    pub fn pipeline(&self, module: &Module) -> Result<Arc<Pipeline>> {
        self.backend.check_needs(module)?;
        self.check_limits(module)?;
        let key = Key {
            words: module.words.clone(),
            entry_point: module.entry_point.clone(),
            specialization: module.specialization.clone(),
        };
        // The same code from another file has other lines for the interpreter to report.
        if self.info().backend == Backend::Cpu {
            return self.compile(module);
        }
        let slot = self.pipelines.known.slot(&key, |pipeline| pipeline.strong_count() == 0);
        let mut slot = slot.lock();
        if let Some(pipeline) = slot.as_ref().and_then(Weak::upgrade) {
            return Ok(pipeline);
        }
        self.compile(module).inspect(|pipeline| *slot = Some(Arc::downgrade(pipeline)))
    }

    fn compile(&self, module: &Module) -> Result<Arc<Pipeline>> {
        // Drivers' compilers recurse as deeply as ours.
        let body = on_big_stack(|| self.backend.pipeline(module))??;
        // A driver sets its compiler up on first use, and registers its exit handlers then. Ours
        // must be registered after those, so that it runs before them.
        self.pipelines.first.call_once(wait_at_exit);
        Ok(Arc::new(Pipeline { cache: self.pipelines.id, body }))
    }
}
