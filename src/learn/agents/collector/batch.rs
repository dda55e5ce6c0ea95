//! The requests that one submit serves, for all of a policy's agents.

use bytemuck::{Pod, Zeroable};

use crate::{
    kernels::template::Template,
    learn::agents::{
        gpu::define_word_offsets,
        transition::{NONE, TransitionLayout},
    },
};

/// The work of one invocation of the sampling kernel: storing an agent's last step, choosing its next
/// action, or both. Each index may be [`NONE`]. On the GPU, the action mask follows it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct DecisionRequest {
    pub slot: u32,
    /// The row of the batch's observations to choose an action for.
    pub input: u32,
    /// The counter of the random numbers. With none, the action is the most likely one.
    pub rng_counter: u32,
    /// The row of the rollout buffer that the agent's last step goes to.
    pub row: u32,
    /// The row of the step before that in its trajectory.
    pub previous_row: u32,
    /// The row of the batch's observations that the last step bootstraps from.
    pub next_input: u32,
    /// The last step's reward.
    pub reward: f32,
}

impl DecisionRequest {
    /// A request that does nothing yet.
    pub fn new(slot: u32) -> Self {
        Self { slot, ..bytemuck::cast([NONE; size_of::<Self>() / 4]) }
    }

    /// Gives `template` the offsets of a request's fields, and of its mask.
    pub fn define_layout(template: Template) -> Template {
        let template = define_word_offsets!(template, Self {
            slot => "SLOT",
            input => "INPUT",
            rng_counter => "RNG_COUNTER",
            row => "ROW",
            previous_row => "PREVIOUS_ROW",
            next_input => "NEXT_INPUT",
            reward => "STEP_REWARD",
        });
        template.define("REQUEST_MASK", size_of::<Self>() / 4)
    }

    /// The words of a request with its mask.
    pub fn words(layout: &TransitionLayout) -> usize {
        size_of::<Self>() / 4 + layout.distribution().mask_words()
    }
}

/// Requests as the kernel reads them, and the observations that they refer to.
pub(super) struct DecisionBatch {
    layout: TransitionLayout,
    pub requests: Vec<u32>,
    pub observations: Vec<f32>,
    /// Whether it stores steps for the rollout buffer, and so needs the critic.
    pub is_collecting: bool,
}

impl DecisionBatch {
    pub fn new(layout: TransitionLayout) -> Self {
        Self { layout, requests: Vec::new(), observations: Vec::new(), is_collecting: false }
    }

    pub fn reset(&mut self, is_collecting: bool) {
        self.requests.clear();
        self.observations.clear();
        self.is_collecting = is_collecting;
    }

    /// The rows that the GPU needs. An agent whose episode was truncated can have two observations.
    pub fn rows(&self) -> usize {
        let requests = self.requests.len() / DecisionRequest::words(&self.layout);
        requests.max(self.observations.len() / self.layout.observations())
    }

    /// Returns the observation's row.
    pub fn push_observation(&mut self, observation: &[f32]) -> u32 {
        let row = self.observations.len() / observation.len();
        self.observations.extend_from_slice(observation);
        row as u32
    }

    pub fn push_request(&mut self, request: DecisionRequest, allowed: Option<&[bool]>) {
        self.requests.extend_from_slice(bytemuck::cast_slice(&[request]));
        self.requests.extend(self.layout.distribution().pack_mask(allowed));
    }
}
