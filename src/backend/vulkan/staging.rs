//! A bounded pool of staging memory, which uploads and downloads pass through.

use std::sync::Arc;

use super::device::VulkanDevice;
use crate::{
    backend::api::{Memory, Placement},
    error::Result,
    platform::sync::Mutex,
};

/// The size of a chunk, which is more than the longest row of an image.
const CHUNK_BYTES: u64 = 2 << 20;
/// The most chunks in one direction.
const CHUNKS: usize = 16;
/// The most that one batch takes, so that the host fills the next batch while the GPU copies.
const CHUNKS_IN_BATCH: usize = 4;
/// A multiple of every texel's size.
const ALIGNMENT: u64 = 16;

type FreeList = Arc<Mutex<Vec<Arc<Memory>>>>;

/// The chunks for one direction.
pub(super) struct StagingPool {
    placement: Placement,
    made: usize,
    free: FreeList,
}

impl StagingPool {
    /// Starts with one chunk, so that transfers go on when memory is full.
    pub fn new(device: &VulkanDevice, placement: Placement) -> Result<Self> {
        let mut pool = Self { placement, made: 0, free: FreeList::default() };
        let first = pool.make(device)?;
        pool.free.lock().push(first);
        Ok(pool)
    }

    fn make(&mut self, device: &VulkanDevice) -> Result<Arc<Memory>> {
        let chunk = device.pooled_buffer("staging", CHUNK_BYTES as usize, self.placement)?;
        self.made += 1;
        Ok(chunk)
    }

    fn take(&mut self, device: &VulkanDevice) -> Option<Chunk> {
        let free = self.free.lock().pop();
        let memory = free.or_else(|| (self.made < CHUNKS).then(|| self.make(device).ok())?)?;
        Some(Chunk { memory, used: 0, free_list: self.free.clone() })
    }

    /// Room for up to `want` bytes in the last of a batch's chunks, or in one more. `fit` cuts a
    /// length down to what one copy can move. Gives the chunk, the offset and the length.
    pub fn reserve<'a>(
        &mut self,
        device: &VulkanDevice,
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

/// A staging buffer that one batch fills from its start. It goes back to its pool on drop.
pub(super) struct Chunk {
    memory: Arc<Memory>,
    used: u64,
    free_list: FreeList,
}

impl Drop for Chunk {
    fn drop(&mut self) {
        self.free_list.lock().push(self.memory.clone());
    }
}
