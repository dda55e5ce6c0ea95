//! Work's hold on a tensor, and the patches that must run before that work.

use std::sync::{Arc, atomic::Ordering};

use super::{Patch, State, Storage};
use crate::{
    Result,
    backend::{Command, Device, Memory, Region},
    compute::Home,
};

/// A tensor as work that is being recorded sees it.
pub(crate) struct Snapshot {
    pub memory: Arc<Memory>,
    pub len: usize,
    pub generation: u64,
}

/// Keeps the host's writes out of a tensor's memory, from before work is scheduled until its
/// results have landed.
pub(crate) struct Lease {
    pub storage: Arc<Storage>,
    /// The last host write that the work must see.
    stamp: u64,
    /// Whether any patch was waiting when it was taken.
    pub has_patches: bool,
    is_open: bool,
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.close();
        self.storage.leases.fetch_sub(1, Ordering::AcqRel);
    }
}

impl Storage {
    fn snapshot_of(&self, state: &State) -> Snapshot {
        Snapshot { memory: state.memory.clone(), len: state.len, generation: self.generation() }
    }

    pub fn snapshot(&self, device: &Arc<Device>) -> Result<Snapshot> {
        let mut state = self.state.lock();
        self.revive(&mut state, device).map(|()| self.snapshot_of(&state))
    }

    pub fn lease(
        self: &Arc<Self>,
        device: &Arc<Device>,
        writes: bool,
    ) -> Result<(Lease, Snapshot)> {
        let mut state = self.state.lock();
        self.revive(&mut state, device)?;
        if writes {
            state.detach(&self.home)?;
            state.backup.take_if(|_| !device.is_lost());
            self.gpu_writes.fetch_add(1, Ordering::Relaxed);
            self.is_lost.store(false, Ordering::Release);
        }
        state.seal(&self.home)?;
        if self.leases.fetch_add(1, Ordering::AcqRel) == 0 {
            state.fresh.clear();
        }
        let has_patches = state.scheduled.0 < state.stamp || !state.patches.is_empty();
        let lease =
            Lease { storage: self.clone(), stamp: state.stamp, has_patches, is_open: false };
        Ok((lease, self.snapshot_of(&state)))
    }

    /// Whether a system that is still running has recorded work on it.
    pub fn has_open_lease(&self) -> bool {
        self.open_leases.load(Ordering::Acquire) > 0
    }
}

impl Lease {
    /// Says that its work has no place in the order yet.
    pub fn open(mut self) -> Self {
        self.storage.open_leases.fetch_add(1, Ordering::AcqRel);
        self.is_open = true;
        self
    }

    pub fn close(&mut self) {
        if std::mem::take(&mut self.is_open) {
            self.storage.open_leases.fetch_sub(1, Ordering::AcqRel);
        }
    }

    /// Whether no other work uses the tensor.
    pub fn is_alone(&self) -> bool {
        self.storage.leases.load(Ordering::Acquire) == 1
    }

    /// Moves the patches that the work needs to `commands`. Returns the last host write that work
    /// after them sees, and the memory that it must use. Only the scheduler calls it, in order.
    ///
    /// Returns `None` if the tensor has left `device`, on which the work can only fail.
    pub fn catch_up(
        &self,
        device: &Arc<Device>,
        commands: &mut Vec<Command>,
    ) -> Option<(u64, Arc<Memory>)> {
        let mut state = self.storage.state.lock();
        if !Arc::ptr_eq(&state.device, device) {
            return None;
        }
        while let Some((_, patch)) = state.patches.pop_front_if(|(stamp, _)| *stamp <= self.stamp) {
            match patch {
                Patch::Run(command) => commands.push(command),
                Patch::MovedTo(memory) => state.scheduled.1 = memory,
            }
        }
        state.scheduled.0 = state.scheduled.0.max(self.stamp);
        Some(state.scheduled.clone())
    }
}

impl State {
    /// Turns the dirty bytes into patches, which later writes leave alone.
    fn seal(&mut self, home: &Home) -> Result<()> {
        let Some(host) = self.host.block().filter(|_| !self.dirty.is_empty()) else {
            return Ok(());
        };
        // Sharing the host copy is free now, but makes the next partial write copy all of it.
        let total: usize = self.dirty.iter().map(|bytes| bytes.len()).sum();
        let is_packed = total <= self.len / 2;
        let from = if is_packed {
            let (mut packed, mut at) = (home.block(total)?, 0);
            for bytes in self.dirty.iter() {
                packed[at..at + bytes.len()].copy_from_slice(&host[bytes.clone()]);
                at += bytes.len();
            }
            Arc::new(packed)
        } else {
            host.clone()
        };
        let mut at = 0;
        for bytes in std::mem::take(&mut self.dirty) {
            let start = if is_packed { at } else { bytes.start };
            at += bytes.len();
            let (from, to) = (from.clone(), Region::new(&self.memory, bytes));
            self.patch(Command::Upload { from, start, to });
        }
        Ok(())
    }

    /// Moves to `memory`, with the first `len` bytes.
    pub(super) fn move_to(&mut self, memory: Arc<Memory>, len: usize) {
        let from = Region::new(&std::mem::replace(&mut self.memory, memory.clone()), 0..len);
        if len > 0 {
            self.patch(Command::Copy { from, to: Region::new(&memory, 0..len) });
        }
        self.patches.push_back((self.stamp, Patch::MovedTo(memory)));
    }

    pub(super) fn patch(&mut self, command: Command) {
        self.patches.push_back((self.stamp, Patch::Run(command)));
    }
}
