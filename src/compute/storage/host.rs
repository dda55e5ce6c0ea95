//! The host's copy of a tensor: reading it, and landing downloads in it.

use std::{
    ops::Range,
    sync::{Arc, atomic::Ordering},
};

use super::{Freshness, State, Storage, View};
use crate::{Error, Result, compute::Home, plan::Block};

enum Place {
    /// A storage tensor has no host copy.
    Absent,
    Block(Arc<Block>),
    /// The mapped memory holds it. No patch or dirty byte is pending, and no work will write it.
    InDevice,
}

pub(super) struct HostCopy {
    place: Place,
    /// A block whose pages are mapped already, which fills several times faster than a new one.
    spare: Option<Block>,
}

impl HostCopy {
    pub fn absent() -> Self {
        Self { place: Place::Absent, spare: None }
    }

    pub fn of(block: Block) -> Self {
        Self { place: Place::Block(Arc::new(block)), spare: None }
    }

    pub fn is_in_device(&self) -> bool {
        matches!(self.place, Place::InDevice)
    }

    pub fn block(&self) -> Option<&Arc<Block>> {
        match &self.place {
            Place::Block(block) => Some(block),
            _ => None,
        }
    }

    pub fn move_into_device(&mut self) {
        self.replace(Place::InDevice, true);
    }

    fn replace(&mut self, place: Place, keep_spare: bool) {
        if let Place::Block(old) = std::mem::replace(&mut self.place, place)
            && keep_spare
        {
            self.spare = Arc::into_inner(old).or(self.spare.take());
        }
    }

    /// A block with any contents.
    fn blank(&mut self, home: &Home, len: usize) -> Result<Block> {
        self.spare.take_if(|spare| spare.len() == len).map_or_else(|| home.block(len), Ok)
    }
}

impl State {
    /// Moves the host copy out of the device's memory, which is about to differ from it.
    pub(super) fn detach(&mut self, home: &Home) -> Result<()> {
        if self.host.is_in_device() {
            let mut block = self.host.blank(home, self.len)?;
            self.memory.read(0..self.len, |bytes| block.copy_from_slice(bytes));
            self.host.place = Place::Block(Arc::new(block));
        }
        Ok(())
    }

    /// The host copy to write in, if there is one. Readouts and patches keep the block that they
    /// have. Unless `keep` is set, the contents may be anything.
    pub(super) fn host_mut(&mut self, home: &Home, keep: bool) -> Result<Option<&mut Block>> {
        if keep {
            self.detach(home)?;
        }
        let is_shared = self.host.block().is_some_and(|block| Arc::strong_count(block) > 1);
        if is_shared || self.host.is_in_device() {
            let mut own = self.host.blank(home, self.len)?;
            if let Some(shared) = self.host.block().filter(|_| keep) {
                own.copy_from_slice(shared);
            }
            self.host.place = Place::Block(Arc::new(own));
        }
        Ok(match &mut self.host.place {
            Place::Block(block) => Arc::get_mut(block),
            _ => None,
        })
    }

    /// The parts of `bytes` that hold nothing newer than `freshness`.
    fn staler_than(&self, bytes: Range<usize>, freshness: Freshness) -> Vec<Range<usize>> {
        let (mut start, end) = (bytes.start, bytes.end.min(self.len));
        let mut parts = Vec::new();
        for (newer, _) in self.fresh.overlapping(&bytes).filter(|(_, held)| **held > freshness) {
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
    pub fn read(&self) -> Result<(Arc<Block>, Range<usize>)> {
        let mut state = self.storage.state.lock();
        let bytes = self.bytes_within(state.len)?;
        // A small view is not worth a copy of the whole tensor.
        if state.host.is_in_device() && bytes.len() < state.len / 2 {
            let mut block = self.storage.home.block(bytes.len())?;
            state.memory.read(bytes.clone(), |from| block.copy_from_slice(from));
            return Ok((Arc::new(block), 0..bytes.len()));
        }
        state.detach(&self.storage.home)?;
        let storage_only = || Error::StorageOnly { tensor: self.storage.label.clone() };
        Ok((state.host.block().ok_or_else(storage_only)?.clone(), bytes))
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
    /// A block for a download to fill.
    pub fn blank(&self, len: usize) -> Result<Block> {
        self.state.lock().host.blank(&self.home, len)
    }

    /// Puts a download of `bytes` into the host copy, except where that holds something newer.
    pub fn land(&self, bytes: Range<usize>, values: &Arc<Block>, as_of: Freshness) -> Result<()> {
        let mut state = self.state.lock();
        // A tensor that is downloaded twice is likely to be downloaded again.
        let is_regular = self.downloads.fetch_add(1, Ordering::AcqRel) > 0;
        for part in state.staler_than(bytes.clone(), as_of) {
            if part == bytes && part == (0..state.len) {
                state.host.replace(Place::Block(values.clone()), is_regular);
            } else if let Some(block) = state.host_mut(&self.home, true)? {
                let from = part.start - bytes.start..part.end - bytes.start;
                block[part.clone()].copy_from_slice(&values[from]);
            }
            state.fresh.insert(part, as_of);
        }
        Ok(())
    }
}
