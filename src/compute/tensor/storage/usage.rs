//! Marks a tensor as used by work, and gives that work the host writes that must run before it.

use std::sync::Arc;

use super::{PendingWrite, State, Storage};
use crate::{
    backend::{Command, Device, Memory, Region},
    compute::context::DeviceContext,
    error::Result,
    platform::sync::atomic::Ordering,
};

/// Where a tensor is at the moment, for work that is being recorded.
pub(in crate::compute) struct CurrentMemory {
    pub memory: Arc<Memory>,
    pub len: usize,
    pub generation: u64,
}

/// Keeps the host's writes out of a tensor's memory, from before work is scheduled until its
/// results have arrived.
pub(in crate::compute) struct UsageGuard {
    pub storage: Arc<Storage>,
    /// The last host write that the work must see.
    version: u64,
    /// Whether any pending write was waiting when it was taken.
    pub has_pending_writes: bool,
    is_uncommitted: bool,
}

impl Drop for UsageGuard {
    fn drop(&mut self) {
        self.set_committed();
        self.storage.users.fetch_sub(1, Ordering::AcqRel);
    }
}

impl Storage {
    fn current_memory_of(&self, state: &State) -> CurrentMemory {
        CurrentMemory {
            memory: state.memory.clone(),
            len: state.len,
            generation: self.generation(),
        }
    }

    /// Moves the tensor to `device` first, if it is still on a lost one.
    pub(in crate::compute) fn current_memory(&self, device: &Arc<Device>) -> Result<CurrentMemory> {
        let mut state = self.state.lock();
        self.restore(&mut state, device).map(|()| self.current_memory_of(&state))
    }

    /// Says that work on `device` is about to use the tensor, and must see the host's writes so far.
    pub(in crate::compute) fn begin_use(
        self: &Arc<Self>,
        device: &Arc<Device>,
        writes: bool,
    ) -> Result<(UsageGuard, CurrentMemory)> {
        let mut state = self.state.lock();
        self.restore(&mut state, device)?;
        if writes {
            state.copy_out_of_device(self)?;
            state.backup.take_if(|_| !device.is_lost());
            self.gpu_writes.fetch_add(1, Ordering::Relaxed);
            self.is_lost.store(false, Ordering::Release);
        }
        state.flush_dirty(&self.context)?;
        if self.users.fetch_add(1, Ordering::AcqRel) == 0 {
            state.freshness.clear();
        }
        let has_pending_writes =
            state.scheduled.0 < state.version || !state.pending_writes.is_empty();
        let guard = UsageGuard {
            storage: self.clone(),
            version: state.version,
            has_pending_writes,
            is_uncommitted: false,
        };
        Ok((guard, self.current_memory_of(&state)))
    }

    /// Whether a system that is still running has recorded work on it.
    pub fn has_uncommitted_use(&self) -> bool {
        self.uncommitted_uses.load(Ordering::Acquire) > 0
    }
}

impl UsageGuard {
    /// Says that its work has no place in the order of work until [`Self::set_committed`].
    pub fn uncommitted(mut self) -> Self {
        self.storage.uncommitted_uses.fetch_add(1, Ordering::AcqRel);
        self.is_uncommitted = true;
        self
    }

    pub fn set_committed(&mut self) {
        if std::mem::take(&mut self.is_uncommitted) {
            self.storage.uncommitted_uses.fetch_sub(1, Ordering::AcqRel);
        }
    }

    /// Whether no other work uses the tensor.
    pub fn is_only_user(&self) -> bool {
        self.storage.users.load(Ordering::Acquire) == 1
    }

    /// Moves the pending writes that the work needs to `commands`. Returns the last host write that work
    /// after them sees, and the memory that it must use. Only the sequencer calls it, in order.
    ///
    /// Returns `None` if the tensor has left `device`, on which the work can only fail.
    pub fn take_pending_writes(
        &self,
        device: &Arc<Device>,
        commands: &mut Vec<Command>,
    ) -> Option<(u64, Arc<Memory>)> {
        let mut state = self.storage.state.lock();
        if !Arc::ptr_eq(&state.device, device) {
            return None;
        }
        while let Some((_, write)) =
            state.pending_writes.pop_front_if(|(version, _)| *version <= self.version)
        {
            match write {
                PendingWrite::Command(command) => commands.push(command),
                PendingWrite::MovedTo(memory) => state.scheduled.1 = memory,
            }
        }
        state.scheduled.0 = state.scheduled.0.max(self.version);
        Some(state.scheduled.clone())
    }
}

impl State {
    /// Turns the dirty bytes into pending writes, which later writes leave alone.
    fn flush_dirty(&mut self, context: &DeviceContext) -> Result<()> {
        let Some(host) = self.host.buffer().filter(|_| !self.dirty.is_empty()) else {
            return Ok(());
        };
        // Sharing the host copy is free now, but makes the next partial write copy all of it.
        let total: usize = self.dirty.iter().map(|bytes| bytes.len()).sum();
        let is_packed = total <= self.len / 2;
        let from = if is_packed {
            let (mut packed, mut at) = (context.host_buffer(total)?, 0);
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
            self.push_write(Command::Upload { from, start, to });
        }
        Ok(())
    }

    /// Moves to `memory`, with the first `len` bytes.
    pub(super) fn move_to(&mut self, memory: Arc<Memory>, len: usize) {
        let from = Region::new(&std::mem::replace(&mut self.memory, memory.clone()), 0..len);
        if len > 0 {
            self.push_write(Command::Copy { from, to: Region::new(&memory, 0..len) });
        }
        self.pending_writes.push_back((self.version, PendingWrite::MovedTo(memory)));
    }

    pub(super) fn push_write(&mut self, command: Command) {
        self.pending_writes.push_back((self.version, PendingWrite::Command(command)));
    }
}
