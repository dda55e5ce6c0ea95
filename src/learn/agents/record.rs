//! The layout of a stored decision, as in `record.wgsl`, and the WGSL that goes with it.

use bevy::math::{UVec2, uvec2};

use super::{ActionSpace, PolicySettings};
use crate::{
    Element, Manager, Result, Tensor, TensorKind,
    kernels::joined::{Joined, wgsl},
    learn::refuse,
};

/// The words before a record's action.
pub(super) const FIELDS: usize = 8;
pub(super) const NONE: u32 = u32::MAX;

/// Working memory, of which the host needs no copy.
pub(super) fn working<T: Element>(gpu: &Manager, label: &str, len: usize) -> Result<Tensor<T>> {
    gpu.builder().kind(TensorKind::Storage).scratch().label(label).zeros(len)
}

impl PolicySettings {
    pub(super) fn record_words(&self) -> usize {
        FIELDS + self.actions.action_words() + self.actions.mask_words() + self.observations
    }

    /// The rollout and the demonstrations are each bound whole.
    pub(super) fn fit_to(&mut self, gpu: &Manager) -> Result<()> {
        let most = gpu.device().limits.storage_buffer_bytes as usize / (4 * self.record_words());
        if self.rollout > most {
            return refuse(format!(
                "the policy's `rollout` is {}, and this device's `maxStorageBufferRange` has room for {most} steps",
                self.rollout
            ));
        }
        self.demonstrations = self.demonstrations.min(most);
        Ok(())
    }

    pub(super) fn records_wgsl(&self) -> Joined {
        wgsl!("agents/record")
            .define("OBSERVATIONS", self.observations)
            .define("OUTPUTS", self.actions.outputs())
            .define("ACTION_WORDS", self.actions.action_words())
            .define("MASK_WORDS", self.actions.mask_words())
    }

    pub(super) fn actions_wgsl(&self) -> Joined {
        self.records_wgsl().and(match self.actions {
            ActionSpace::Discrete(_) => wgsl!("agents/categorical"),
            ActionSpace::Continuous(_) => wgsl!("agents/gaussian"),
        })
    }

    pub(super) fn seed_words(&self) -> UVec2 {
        uvec2(self.seed as u32, (self.seed >> 32) as u32)
    }
}
