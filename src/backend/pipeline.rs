//! Compute pipelines, shared between algorithms with the same code and constants.

use std::{
    any::Any,
    sync::{Arc, Once, Weak},
};

use bevy::platform::collections::HashMap;
use parking_lot::Mutex;

use super::{Backend, Device, next_id};
use crate::{
    Result,
    platform::wait_at_exit,
    shader::{Module, on_big_stack},
};

pub(crate) struct Pipeline {
    /// The id of the [`Pipelines`] that it is among.
    home: u64,
    body: Box<dyn Any + Send + Sync>,
}

impl Pipeline {
    pub fn is_on(&self, device: &Device) -> bool {
        self.home == device.pipelines.id
    }

    pub(super) fn body<B: Any>(&self) -> &B {
        self.body.downcast_ref().expect("a device is given only its own pipelines")
    }
}

#[derive(PartialEq, Eq, Hash)]
struct Key {
    words: Vec<u32>,
    entry_point: String,
    specialization: Vec<(u32, Vec<u8>)>,
}

/// One device's.
pub(super) struct Pipelines {
    id: u64,
    first: Once,
    known: Mutex<HashMap<Key, Weak<Pipeline>>>,
}

impl Default for Pipelines {
    fn default() -> Self {
        wait_at_exit();
        Self { id: next_id(), first: Once::new(), known: Mutex::default() }
    }
}

impl Device {
    pub fn pipeline(&self, module: &Module) -> Result<Arc<Pipeline>> {
        self.driver.check_needs(module)?;
        self.check_limits(module)?;
        let key = Key {
            words: module.words.clone(),
            entry_point: module.entry_point.clone(),
            specialization: module.specialization.clone(),
        };
        if let Some(pipeline) = self.pipelines.known.lock().get(&key).and_then(Weak::upgrade) {
            return Ok(pipeline);
        }
        // Drivers' compilers recurse as deeply as ours, and take too long to hold a lock for.
        let body = on_big_stack(|| self.driver.pipeline(module))??;
        // A driver sets its compiler up as it is first used.
        self.pipelines.first.call_once(wait_at_exit);
        let pipeline = Arc::new(Pipeline { home: self.pipelines.id, body });
        // The same code from another file has other lines to report.
        if self.info().backend != Backend::Cpu {
            let mut known = self.pipelines.known.lock();
            known.retain(|_, pipeline| pipeline.strong_count() > 0);
            known.insert(key, Arc::downgrade(&pipeline));
        }
        Ok(pipeline)
    }
}
