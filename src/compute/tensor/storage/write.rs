//! The host's changes to a tensor: writes and resizes.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use super::{Freshness, HostCopy, PendingWrite, State, Storage, View};
use crate::{
    backend::{Command, Memory, Region},
    compute::tensor::{TensorKind, fill},
    error::Result,
    platform::sync::thread,
};

/// Growth up to this many bytes is uploaded with the writes around it, not filled by a command.
const SMALL_GROWTH: usize = 4096;

/// Counts the resizes of all tensors.
static RESIZES: AtomicU64 = AtomicU64::new(0);

/// A point in time, between two resizes.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(in crate::compute) struct ResizeEpoch(u64);

impl ResizeEpoch {
    pub fn now() -> Self {
        Self(RESIZES.load(Ordering::Acquire))
    }

    fn next() -> Self {
        Self(RESIZES.fetch_add(1, Ordering::AcqRel) + 1)
    }
}

impl View {
    pub fn write(&self, values: &[u8]) -> Result<()> {
        self.storage.commit_earlier_uses();
        let mut state = self.storage.state.lock();
        let bytes = self.bytes_within(state.len)?;
        self.check_len("writing", bytes.len(), values.len())?;
        if bytes.is_empty() { Ok(()) } else { self.storage.write(&mut state, bytes, values) }
    }
}

impl Storage {
    /// Commits what the calling system has recorded, before the host changes the
    /// tensor. Otherwise a parallel system that ended first would take the change ahead of that work.
    pub fn commit_earlier_uses(&self) {
        if self.has_uncommitted_use() {
            self.context.commit_this_threads_work();
        }
    }

    /// Whether another thread has resized it since `epoch`, so that this one may know an old length.
    pub(in crate::compute) fn was_resized_elsewhere_since(&self, epoch: ResizeEpoch) -> bool {
        let last = self.state.lock().last_resize;
        last.is_some_and(|(at, by)| at > epoch && by != thread::current().id())
    }

    fn write(&self, state: &mut State, bytes: Range<usize>, values: &[u8]) -> Result<()> {
        let (is_whole, is_idle) = (bytes.len() == state.len, self.is_idle());
        let nothing_earlier =
            is_whole || (state.pending_writes.is_empty() && state.dirty.is_empty());
        let is_direct =
            is_idle && nothing_earlier && state.memory.is_mapped() && !state.device.is_lost();

        // What can fail comes first, and leaves the tensor as it was.
        let mut own_buffer = None;
        if is_direct && state.memory.is_cached() && (is_whole || state.host.is_in_device()) {
            state.host.replace_keeping_spare(HostCopy::InDevice, self);
        } else if let Some(host) = state.host_mut(self, !is_whole)? {
            host[bytes.clone()].copy_from_slice(values);
        } else {
            own_buffer.insert(self.context.host_buffer(values.len())?).copy_from_slice(values);
        }

        self.note_write(state, bytes.clone());
        state.backup.iter_mut().for_each(|backup| backup[bytes.clone()].copy_from_slice(values));
        if is_whole {
            self.is_lost.store(false, Ordering::Release);
        }
        if is_whole && is_idle {
            state.dirty.clear();
            state
                .pending_writes
                .retain(|(_, write)| matches!(write, PendingWrite::Command(Command::InitImage(_))));
            state.scheduled.1 = state.memory.clone();
        }
        if is_direct {
            state.memory.write(bytes.start, values);
            state.device.counters().uploaded.add(values.len() as u64);
        } else if let Some(buffer) = own_buffer {
            let to = Region::new(&state.memory, bytes);
            // A value that is set in each frame, and seldom used, must not pile up.
            state.pending_writes.pop_back_if(|(_, last)| {
                is_idle && matches!(last, PendingWrite::Command(Command::Upload { to: old, .. }) if old.bytes == to.bytes)
            });
            state.push_write(Command::Upload { from: Arc::new(buffer), start: 0, to });
        } else {
            state.dirty.insert(bytes);
        }
        Ok(())
    }

    fn note_write(&self, state: &mut State, bytes: Range<usize>) {
        state.version += 1;
        if !self.is_idle() {
            state.freshness.insert(bytes, Freshness { version: state.version, download: 0 });
        }
    }

    /// Sets the length in bytes. What is added is zero.
    pub fn resize(&self, len: usize) -> Result<()> {
        let mut state = self.state.lock();
        let old = state.len;
        if len == old {
            return Ok(());
        }
        let larger = (len > state.memory.size()).then(|| self.grown(&state, len)).transpose()?;
        if let Some(host) = state.host_mut(self, true)? {
            host.resize(len).ok_or_else(|| self.context.out_of_memory(len))?;
        }

        let changed = old.min(len)..old.max(len);
        self.note_write(&mut state, changed.clone());
        (state.len, state.last_resize) = (len, Some((ResizeEpoch::next(), thread::current().id())));
        state.backup.take_if(|backup| backup.resize(len).is_none());
        if let Some(memory) = larger {
            state.move_to(memory, old);
        }
        if len < old {
            state.dirty.remove(changed);
        } else if changed.len() <= SMALL_GROWTH && self.kind != TensorKind::Storage {
            state.dirty.insert(changed);
        } else {
            fill::zero(&Region::new(&state.memory, changed), |command| state.push_write(command));
        }
        self.generation.fetch_add(1, Ordering::AcqRel);
        Ok(())
    }

    /// Memory for `len` bytes, with room to grow if the device can spare it.
    fn grown(&self, state: &State, len: usize) -> Result<Arc<Memory>> {
        let allocate = |size| state.device.buffer(&self.label, size, self.kind.placement());
        let doubled = state.memory.size().saturating_mul(2);
        if doubled > len { allocate(doubled).or_else(|_| allocate(len)) } else { allocate(len) }
    }
}
