//! The player's latest observations and actions, which behaviour cloning learns from.

use super::{
    Action, ActionSpace, PolicySettings,
    normalization::RunningMeanStd,
    transition::{TransitionHeader, TransitionLayout},
};
use crate::{
    compute::{Manager, Tensor},
    error::Result,
    learn::error::refuse,
};

/// A ring buffer of transitions, which grows as it fills. Their observations are not normalized, since
/// the statistics change while they are kept.
pub(super) struct DemonstrationBuffer {
    actions: ActionSpace,
    layout: TransitionLayout,
    transitions: Tensor<u32>,
    capacity: usize,
    /// How many have been added since it was last cleared, including those that were overwritten.
    added: usize,
    /// The statistics of the observations that the policy's normalizer has not yet taken in.
    new_observations: RunningMeanStd,
    /// Each demonstration adds one gradient step, so training stops soon after the player does.
    steps_due: u32,
}

impl DemonstrationBuffer {
    pub fn new(gpu: &Manager, settings: &PolicySettings, layout: TransitionLayout) -> Result<Self> {
        Ok(Self {
            actions: settings.actions.clone(),
            transitions: gpu.builder().label("demonstrations").zeros(layout.words())?,
            capacity: settings.demonstrations.min(layout.max_rows(gpu)),
            added: 0,
            new_observations: RunningMeanStd::new(layout.observations()),
            steps_due: 0,
            layout,
        })
    }

    pub fn transitions(&self) -> &Tensor<u32> {
        &self.transitions
    }

    pub fn len(&self) -> usize {
        self.added.min(self.capacity)
    }

    /// Adds an observation that has been checked, with its action.
    pub fn add(&mut self, observation: &[f32], action: &Action) -> Result<()> {
        let Some(encoded) = self.layout.distribution().encode(action) else {
            let space = &self.actions;
            return refuse(format!("it has demonstrated {action:?}, but its policy has {space}"));
        };
        let words = self.layout.pack(TransitionHeader::default(), &encoded, None, observation);
        let start = self.added % self.capacity * words.len();
        if start == self.transitions.len() {
            self.transitions.resize((2 * start).min(self.capacity * words.len()))?;
        }
        self.transitions.view(start..start + words.len())?.write(&words)?;
        self.new_observations.add(observation);
        self.added += 1;
        self.steps_due = (self.steps_due + 1).min(self.capacity as u32);
        Ok(())
    }

    pub fn has_steps_due(&self) -> bool {
        self.steps_due > 0
    }

    /// Takes up to `most` of the gradient steps that are due, and returns how many it took.
    pub fn take_steps(&mut self, most: u32) -> u32 {
        let steps = self.steps_due.min(most);
        self.steps_due -= steps;
        steps
    }

    /// The statistics of the observations that have been added since the last call.
    pub fn take_new_observations(&mut self) -> RunningMeanStd {
        let empty = RunningMeanStd::new(self.layout.observations());
        std::mem::replace(&mut self.new_observations, empty)
    }

    pub fn clear(&mut self) {
        (self.added, self.steps_due) = (0, 0);
        self.take_new_observations();
    }
}
