//! The host's copy of a tensor: reading it, and putting downloads in it.

use std::{ops::Range, sync::Arc};

use super::{Freshness, State, Storage, View};
use crate::{
    error::{Error, Result},
    plan::HostBuffer,
    platform::sync::atomic::Ordering,
};

pub(super) enum HostCopy {
    /// A storage tensor has none.
    Absent,
    /// Readouts and pending writes share the buffer, so it is copied before it is written.
    Host(Arc<HostBuffer>),
    /// The mapped memory holds it. No write is pending, and no work will write it.
    InDevice,
}

impl HostCopy {
    pub fn is_in_device(&self) -> bool {
        matches!(self, Self::InDevice)
    }

    pub fn buffer(&self) -> Option<&Arc<HostBuffer>> {
        match self {
            Self::Host(buffer) => Some(buffer),
            _ => None,
        }
    }

    /// Keeps the old buffer as `storage`'s spare one, if nothing else holds it.
    pub fn replace_keeping_spare(&mut self, new: Self, storage: &Storage) {
        if let Self::Host(old) = std::mem::replace(self, new)
            && let Some(old) = Arc::into_inner(old)
        {
            *storage.spare.lock() = Some(old);
        }
    }
}

impl State {
    /// Moves the host copy out of the device's memory, which is about to differ from it.
    pub(super) fn copy_out_of_device(&mut self, storage: &Storage) -> Result<()> {
        if self.host.is_in_device() {
            let mut buffer = storage.spare_buffer(self.len)?;
            self.memory.read(0..self.len, |bytes| buffer.copy_from_slice(bytes));
            self.host = HostCopy::Host(Arc::new(buffer));
        }
        Ok(())
    }

    /// The host copy to write in, if there is one. Unless `keep` is set, its contents may be anything.
    pub(super) fn host_mut(
        &mut self,
        storage: &Storage,
        keep: bool,
    ) -> Result<Option<&mut HostBuffer>> {
        if keep {
            self.copy_out_of_device(storage)?;
        }
        let is_shared = self.host.buffer().is_some_and(|buffer| Arc::strong_count(buffer) > 1);
        if is_shared || self.host.is_in_device() {
            let mut own = storage.spare_buffer(self.len)?;
            if let Some(shared) = self.host.buffer().filter(|_| keep) {
                own.copy_from_slice(shared);
            }
            self.host = HostCopy::Host(Arc::new(own));
        }
        Ok(match &mut self.host {
            HostCopy::Host(buffer) => Arc::get_mut(buffer),
            _ => None,
        })
    }

    /// The parts of `bytes` that hold nothing newer than `freshness`.
    fn staler_than(&self, bytes: Range<usize>, freshness: Freshness) -> Vec<Range<usize>> {
        let (mut start, end) = (bytes.start, bytes.end.min(self.len));
        let mut parts = Vec::new();
        for (newer, _) in self.freshness.overlapping(&bytes).filter(|(_, held)| **held > freshness)
        {
            parts.push(start..newer.start.min(end));
            start = newer.end;
        }
        parts.push(start..end);
        parts.retain(|part| !part.is_empty());
        parts
    }
}

impl View {
    /// The host copy, and where the view lies in it.
    pub fn read(&self) -> Result<(Arc<HostBuffer>, Range<usize>)> {
        let mut state = self.storage.state.lock();
        let bytes = self.bytes_within(state.len)?;
        // A small view is not worth a copy of the whole tensor.
        if state.host.is_in_device() && bytes.len() < state.len / 2 {
            let mut buffer = self.storage.context.host_buffer(bytes.len())?;
            state.memory.read(bytes.clone(), |from| buffer.copy_from_slice(from));
            return Ok((Arc::new(buffer), 0..bytes.len()));
        }
        state.copy_out_of_device(&self.storage)?;
        let storage_only = || Error::StorageOnly { tensor: self.storage.label.clone() };
        Ok((state.host.buffer().ok_or_else(storage_only)?.clone(), bytes))
    }

    /// Fails unless the two numbers of bytes agree.
    pub fn check_len(&self, doing: &str, expected: usize, found: usize) -> Result<()> {
        if expected == found {
            return Ok(());
        }
        let (expected, found) = (expected / self.stride, found / self.stride);
        Err(Error::Length { what: format!("{doing} {}", self.storage.label), expected, found })
    }
}

impl Storage {
    /// A host buffer with any contents.
    pub fn spare_buffer(&self, len: usize) -> Result<HostBuffer> {
        let spare = self.spare.lock().take_if(|spare| spare.len() == len);
        spare.map_or_else(|| self.context.host_buffer(len), Ok)
    }

    /// Puts a download of `bytes` into the host copy, except where that holds something newer.
    pub(in crate::compute) fn apply_download(
        &self,
        bytes: Range<usize>,
        values: &Arc<HostBuffer>,
        freshness: Freshness,
    ) -> Result<()> {
        let mut state = self.state.lock();
        // A tensor that is downloaded twice is likely to be downloaded again.
        let is_regular = self.downloads.fetch_add(1, Ordering::AcqRel) > 0;
        for part in state.staler_than(bytes.clone(), freshness) {
            if part == bytes && part == (0..state.len) {
                let new = HostCopy::Host(values.clone());
                if is_regular {
                    state.host.replace_keeping_spare(new, self)
                } else {
                    state.host = new
                }
            } else if let Some(buffer) = state.host_mut(self, true)? {
                let from = part.start - bytes.start..part.end - bytes.start;
                buffer[part.clone()].copy_from_slice(&values[from]);
            }
            state.freshness.insert(part, freshness);
        }
        Ok(())
    }
}
