//! A bounded stock of host memory that transfers pass through.

use std::sync::Arc;

use super::{Device, Memory, Placement};
use crate::{error::Result, platform::sync::Mutex};

/// More than the longest row of an image.
const CHUNK_BYTES: u64 = 2 << 20;
/// The most chunks in one direction.
const CHUNKS: usize = 16;
/// The most that one batch takes, so that the host fills the next batch while the GPU copies.
const CHUNKS_IN_BATCH: usize = 4;
/// A multiple of every texel's size.
const ALIGNMENT: u64 = 16;

type Free = Arc<Mutex<Vec<Arc<Memory>>>>;

/// The chunks for one direction.
pub(super) struct Stock {
    placement: Placement,
    made: usize,
    free: Free,
}

impl Stock {
    /// Starts with one chunk, so that transfers go on when memory is full.
    pub fn new(device: &Device, placement: Placement) -> Result<Self> {
        let mut stock = Self { placement, made: 0, free: Free::default() };
        let first = stock.make(device)?;
        stock.free.lock().push(first);
        Ok(stock)
    }

    fn make(&mut self, device: &Device) -> Result<Arc<Memory>> {
        let chunk = device.pooled_buffer("staging", CHUNK_BYTES as usize, self.placement)?;
        self.made += 1;
        Ok(chunk)
    }

    fn take(&mut self, device: &Device) -> Option<Chunk> {
        let free = self.free.lock().pop();
        let memory = free.or_else(|| (self.made < CHUNKS).then(|| self.make(device).ok())?)?;
        Some(Chunk { memory, used: 0, home: self.free.clone() })
    }

    /// Room for up to `want` bytes in the last of a batch's chunks, or in one more. `fit` cuts a
    /// length down to what one copy can move. Gives the chunk, the offset and the length.
    pub fn reserve<'a>(
        &mut self,
        device: &Device,
        chunks: &'a mut Vec<Chunk>,
        want: u64,
        fit: impl Fn(u64) -> u64,
    ) -> Option<(&'a Arc<Memory>, u64, u64)> {
        let room = |chunk: &Chunk| fit(want.min(CHUNK_BYTES - chunk.used));
        if chunks.last().is_none_or(|chunk| room(chunk) == 0) {
            if chunks.len() == CHUNKS_IN_BATCH {
                return None;
            }
            chunks.push(self.take(device)?);
        }
        let chunk = chunks.last_mut()?;
        let (offset, len) = (chunk.used, room(chunk));
        chunk.used = (offset + len).next_multiple_of(ALIGNMENT);
        Some((&chunk.memory, offset, len))
    }
}

/// A batch's hold on a chunk, which goes back to its stock on drop.
pub(super) struct Chunk {
    memory: Arc<Memory>,
    used: u64,
    home: Free,
}

impl Drop for Chunk {
    fn drop(&mut self) {
        self.home.lock().push(self.memory.clone());
    }
}
