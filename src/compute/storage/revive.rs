//! Moves a tensor from a lost device to the one that has replaced it.

use std::sync::{Arc, atomic::Ordering};

use super::{Patch, State, Storage};
use crate::{
    Result,
    backend::{Command, Device, Region},
    compute::pattern,
};

impl Storage {
    /// Puts the tensor on `device` with its backup or else its host copy, unless it is there.
    pub(super) fn revive(&self, state: &mut State, device: &Arc<Device>) -> Result<()> {
        if Arc::ptr_eq(&state.device, device) {
            return Ok(());
        }
        // Only the newest device can be alive, so a tensor never moves back.
        device.alive()?;
        state.detach(&self.home)?;
        let (len, placement) = (state.len, self.kind.placement());
        let memory = device.replacement(&state.memory, &self.label, len, placement)?;

        let backup = state.backup.take().filter(|_| len > 0);
        let has_copy = backup.is_some() || state.host.block().is_some();
        let was_written = state.stamp > 0 || self.gpu_writes() > 0;
        if !has_copy && was_written && len > 0 && !self.is_scratch() {
            self.is_lost.store(true, Ordering::Release);
        }
        state.patches.clear();
        if !has_copy || memory.is_image() {
            let (patches, stamp) = (&mut state.patches, state.stamp);
            let all = Region::new(&memory, 0..len);
            pattern::clear_new(all, |command| patches.push_back((stamp, Patch::Run(command))));
        }
        if let Some(backup) = backup {
            state.dirty.clear();
            state.patch(Command::Upload {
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
    pub fn mark_as_scratch(&self) {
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
        let is_on_gpu_alone = self.gpu_writes() > 0 || self.kind == crate::TensorKind::Storage;
        is_on_gpu_alone && !self.is_scratch() && !self.is_lost() && self.len() > 0
    }

    /// Keeps `contents`, unless the tensor has changed since it had this stamp and these GPU writes.
    pub fn keep_backup(&self, contents: crate::plan::Block, version: (u64, u64)) {
        let mut state = self.state.lock();
        let is_current = (state.stamp, self.gpu_writes()) == version && contents.len() == state.len;
        state.backup = is_current.then_some(contents);
    }

    pub fn drop_backup(&self) {
        self.state.lock().backup = None;
    }
}
