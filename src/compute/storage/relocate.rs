//! Moves a tensor to memory that the renderer can use.

use std::sync::{Arc, atomic::Ordering};

use super::Storage;
use crate::{
    Result,
    backend::{Device, Memory, Region},
    compute::pattern,
};

impl Storage {
    /// Gives `place` the device, the memory and the length. If it returns new memory, which holds that length, the
    /// tensor moves there. Returns the memory that the tensor then has.
    pub fn relocate(
        &self,
        place: impl FnOnce(&Device, &Memory, usize) -> Result<Option<Arc<Memory>>>,
    ) -> Result<Arc<Memory>> {
        let mut state = self.state.lock();
        self.revive(&mut state, &self.home.device())?;
        if let Some(memory) = place(&state.device, &state.memory, state.len)? {
            state.detach(&self.home)?;
            state.stamp += 1;
            let start = if memory.is_image() { 0 } else { state.len };
            pattern::clear_new(Region::new(&memory, start..memory.size()), |command| {
                state.patch(command)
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
        !(state.dirty.is_empty() && state.patches.is_empty())
    }
}
