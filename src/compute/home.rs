//! What a manager and all that it has made have in common, whichever device they are on.

use std::sync::{Arc, Weak};

use bevy::platform::collections::HashMap;
use parking_lot::{Mutex, RwLock};

use super::{algorithm::Kernel, storage::Storage};
use crate::{Error, Result, Stats, backend::Device, plan::Block};

pub(crate) struct Home {
    /// The device, and the figures of those before it. It is replaced only once it is lost.
    current: RwLock<(Arc<Device>, Stats)>,
    /// By id.
    tensors: Mutex<HashMap<usize, Weak<Storage>>>,
    kernels: Mutex<Vec<Weak<Kernel>>>,
}

impl Home {
    pub fn new(device: Arc<Device>) -> Arc<Self> {
        let (tensors, kernels) = Default::default();
        Arc::new(Self { current: RwLock::new((device, Stats::default())), tensors, kernels })
    }

    pub fn device(&self) -> Arc<Device> {
        self.current.read().0.clone()
    }

    pub fn stats(&self) -> Stats {
        let (device, earlier) = &*self.current.read();
        device.stats().after(*earlier)
    }

    pub(super) fn add_tensor(&self, storage: &Arc<Storage>) {
        self.tensors.lock().insert(storage.id(), Arc::downgrade(storage));
    }

    pub(super) fn remove_tensor(&self, storage: &Storage) {
        self.tensors.lock().remove(&storage.id());
    }

    pub(super) fn tensors(&self) -> Vec<Arc<Storage>> {
        self.tensors.lock().values().filter_map(Weak::upgrade).collect()
    }

    pub(super) fn add_kernel(&self, kernel: &Arc<Kernel>) {
        let mut kernels = self.kernels.lock();
        kernels.retain(|known| known.strong_count() > 0);
        kernels.push(Arc::downgrade(kernel));
    }

    /// The code of every algorithm that is alive.
    #[cfg(test)]
    pub fn modules(&self) -> Vec<crate::shader::Module> {
        self.kernels
            .lock()
            .iter()
            .filter_map(Weak::upgrade)
            .map(|kernel| (**kernel).clone())
            .collect()
    }

    pub(super) fn replace_device(&self, device: Arc<Device>) {
        let current = &mut *self.current.write();
        let mut earlier = current.0.stats().after(current.1);
        earlier.recoveries += 1;
        *current = (device, earlier);
    }

    /// Moves every tensor and kernel to the present device, which frees what they had of the last.
    /// One that cannot move tries again when it is next used, and gives its error there.
    pub(super) fn gather(&self) {
        let device = self.device();
        let kernels: Vec<_> = self.kernels.lock().iter().filter_map(Weak::upgrade).collect();
        let tensors = self.tensors().into_iter().map(|storage| storage.snapshot(&device).err());
        for error in tensors.chain(kernels.iter().map(|k| k.pipeline(&device).err())).flatten() {
            bevy::log::warn!("on the new GPU device: {error}");
        }
    }

    /// Zeroed memory on the host.
    pub fn block(&self, len: usize) -> Result<Block> {
        Block::zeroed(len).ok_or_else(|| self.out_of_memory(len))
    }

    pub(super) fn out_of_memory(&self, requested: usize) -> Error {
        Error::OutOfMemory { requested: requested as u64, in_use: self.stats().bytes_in_use }
    }
}
