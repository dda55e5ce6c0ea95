//! Moves a tensor from a lost device to the one that has replaced it.

use std::sync::Arc;

use super::{PendingWrite, State, Storage};
use crate::{
    backend::{Command, Device, Region},
    compute::{context::DeviceObject, tensor::fill},
    error::Result,
    platform::sync::atomic::Ordering,
};

impl DeviceObject for Storage {
    fn move_to(&self, device: &Arc<Device>) -> Result<()> {
        self.current_memory(device).map(drop)
    }
}

impl Storage {
    /// Puts the tensor on `device` with its backup or else its host copy, unless it is there.
    pub(super) fn restore(&self, state: &mut State, device: &Arc<Device>) -> Result<()> {
        if Arc::ptr_eq(&state.device, device) {
            return Ok(());
        }
        // Only the newest device can be alive, so a tensor never moves back.
        device.alive()?;
        state.copy_out_of_device(self)?;
        let (len, placement) = (state.len, self.kind.placement());
        let memory = device.replacement(&state.memory, &self.label, len, placement)?;

        let backup = state.backup.take().filter(|_| len > 0);
        let has_copy = backup.is_some() || state.host.buffer().is_some();
        let was_written = state.version > 0 || self.gpu_writes() > 0;
        if !has_copy && was_written && len > 0 && !self.is_scratch() {
            self.is_lost.store(true, Ordering::Release);
        }
        state.pending_writes.clear();
        if !has_copy || memory.is_image() {
            let (pending_writes, version) = (&mut state.pending_writes, state.version);
            let all = Region::new(&memory, 0..len);
            fill::clear_new(all, |command| {
                pending_writes.push_back((version, PendingWrite::Command(command)))
            });
        }
        if let Some(backup) = backup {
            state.dirty.clear();
            state.push_write(Command::Upload {
                from: backup.into(),
                start: 0,
                to: Region::new(&memory, 0..len),
            });
        } else if has_copy && len > 0 {
            state.dirty.insert(0..len);
        }
        (state.device, state.scheduled.1, state.memory) = (device.clone(), memory.clone(), memory);
        self.generation.fetch_add(1, Ordering::AcqRel);
        Ok(())
    }

    /// Whether its contents went with a device, and nothing has written it since.
    pub fn is_lost(&self) -> bool {
        self.is_lost.load(Ordering::Acquire)
    }

    /// Says that it is working memory, whose contents nobody misses.
    pub fn set_scratch(&self) {
        self.is_scratch.store(true, Ordering::Release);
        self.is_lost.store(false, Ordering::Release);
    }

    pub fn is_scratch(&self) -> bool {
        self.is_scratch.load(Ordering::Acquire)
    }
}

#[cfg(feature = "render")]
impl Storage {
    /// Whether the GPU may hold something that the host does not.
    pub fn needs_backup(&self) -> bool {
        let is_on_gpu_alone =
            self.gpu_writes() > 0 || self.kind == crate::compute::tensor::TensorKind::Storage;
        is_on_gpu_alone && !self.is_scratch() && !self.is_lost() && self.len() > 0
    }

    /// Keeps `contents`, unless the tensor has changed since it had this version and these GPU writes.
    pub fn keep_backup(&self, contents: crate::plan::HostBuffer, as_of: (u64, u64)) {
        let mut state = self.state.lock();
        let is_current = (state.version, self.gpu_writes()) == as_of && contents.len() == state.len;
        state.backup = is_current.then_some(contents);
    }

    pub fn drop_backup(&self) {
        self.state.lock().backup = None;
    }
}
