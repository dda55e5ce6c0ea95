//! Moves a tensor to memory that the renderer can use.

use std::sync::Arc;

use super::Storage;
use crate::{
    backend::{Device, Memory, Region},
    compute::tensor::fill,
    error::Result,
    platform::sync::atomic::Ordering,
};

impl Storage {
    /// Gives `place` the device, the memory and the length. If it returns new memory, which holds that length, the
    /// tensor moves there. Returns the memory that the tensor then has.
    pub fn relocate(
        &self,
        place: impl FnOnce(&Device, &Memory, usize) -> Result<Option<Arc<Memory>>>,
    ) -> Result<Arc<Memory>> {
        let mut state = self.state.lock();
        self.restore(&mut state, &self.context.device())?;
        if let Some(memory) = place(&state.device, &state.memory, state.len)? {
            state.copy_out_of_device(self)?;
            state.version += 1;
            let start = if memory.is_image() { 0 } else { state.len };
            fill::clear_new(Region::new(&memory, start..memory.size()), |command| {
                state.push_write(command)
            });
            let len = state.len;
            state.move_to(memory, len);
            self.generation.fetch_add(1, Ordering::AcqRel);
        }
        Ok(state.memory.clone())
    }

    /// Whether the GPU has yet to hear of something that the host did.
    pub fn has_pending_writes(&self) -> bool {
        let state = self.state.lock();
        !(state.dirty.is_empty() && state.pending_writes.is_empty())
    }
}
