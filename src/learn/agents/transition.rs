//! How one transition, which is one step of one agent, is stored on the GPU.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::{distribution::Distribution, gpu::define_word_offsets};
use crate::{
    compute::Manager,
    kernels::template::{Template, wgsl},
};

/// Stands for no row, and for any other index that is absent.
pub(super) const NONE: u32 = u32::MAX;

/// The words at the start of a transition. Kernels fill them in.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct TransitionHeader {
    pub log_probability: f32,
    pub value: f32,
    pub reward: f32,
    /// The value to bootstrap from: that of the next observation, or 0 if the episode terminated.
    pub next_value: f32,
    /// The row of the step before this one in its trajectory, or [`NONE`].
    pub previous: u32,
    /// Whether another row has this one as its `previous`.
    pub has_next: u32,
    pub advantage: f32,
    /// The return that the critic is trained towards.
    pub value_target: f32,
}

/// A transition is a row of words: a [`TransitionHeader`], the action, its mask and the observation.
#[derive(Clone)]
pub(super) struct TransitionLayout {
    observations: usize,
    distribution: Arc<dyn Distribution>,
}

impl TransitionLayout {
    pub fn new(observations: usize, distribution: Arc<dyn Distribution>) -> Self {
        Self { observations, distribution }
    }

    /// The numbers in an observation.
    pub fn observations(&self) -> usize {
        self.observations
    }

    pub fn distribution(&self) -> &(dyn Distribution + 'static) {
        &*self.distribution
    }

    pub fn words(&self) -> usize {
        size_of::<TransitionHeader>() / 4
            + self.distribution.action_words()
            + self.distribution.mask_words()
            + self.observations
    }

    /// The most transitions that the device can bind as one buffer.
    pub fn max_rows(&self, gpu: &Manager) -> usize {
        gpu.device().limits.storage_buffer_bytes as usize / (4 * self.words())
    }

    /// A transition's words, from an encoded action and a mask that has been checked.
    pub fn pack(
        &self,
        header: TransitionHeader,
        action: &[u32],
        allowed: Option<&[bool]>,
        observation: &[f32],
    ) -> Vec<u32> {
        let mut words = [bytemuck::cast_slice(&[header]), action].concat();
        words.extend(self.distribution.pack_mask(allowed));
        words.extend(observation.iter().map(|number| number.to_bits()));
        words
    }

    /// The WGSL that reads and writes transitions.
    pub fn template(&self) -> Template {
        let template = define_word_offsets!(wgsl!("agents/transition"), TransitionHeader {
            log_probability => "LOG_PROBABILITY",
            value => "VALUE",
            reward => "REWARD",
            next_value => "NEXT_VALUE",
            previous => "PREVIOUS",
            has_next => "HAS_NEXT",
            advantage => "ADVANTAGE",
            value_target => "VALUE_TARGET",
        });
        template
            .define("NONE", NONE)
            .define("HEADER_WORDS", size_of::<TransitionHeader>() / 4)
            .define("OBSERVATIONS", self.observations)
            .define("OUTPUTS", self.distribution.actor_outputs())
            .define("ACTION_WORDS", self.distribution.action_words())
            .define("MASK_WORDS", self.distribution.mask_words())
    }
}
