//! Agents that learn from the game's own systems, by PPO and by behaviour cloning.
//!
//! The game talks to an [`Agent`], and the `systems` carry what it says to the agent's [`Policy`]. A
//! policy owns the usual parts, and `policy/training_loop.rs` moves data between them.
//!
//! | part | job | in Stable-Baselines3 |
//! | --- | --- | --- |
//! | `ActorCritic` | The two networks, in one tensor of parameters | `ActorCriticPolicy` |
//! | `Distribution` | What the actor's outputs mean: categorical or Gaussian | `Distribution` |
//! | `Collector` | Gives agents their actions, and stores their steps | `collect_rollouts` |
//! | `RolloutBuffer` | Those steps on the GPU, and their advantages | `RolloutBuffer` |
//! | `Learner` | The updates, on its own copy of the `ActorCritic` | `PPO.train` |
//!
//! # One decision
//!
//! 1. The game calls [`Agent::observe`], which keeps the observation in the `AgentState`.
//! 2. In `systems::decide`, the `Collector` opens a `DecisionBatch`, and checks each agent's reward,
//!    end of episode and observation.
//! 3. Its `RolloutTracker` finishes the agent's last step, whose reward is now known, and reserves a
//!    row of the `RolloutBuffer` for it. The batch gets a `DecisionRequest` to store that step and start the next.
//! 4. A `RunningMeanStd` normalizes the observations, and the `ActionSampler` uploads the batch and
//!    submits `SampleActions`.
//! 5. On the GPU, the `ActorCritic` runs forward. One kernel then stores each finished step, samples
//!    each action from the `Distribution`, and keeps the new step in the agent's slot. Unless the policy
//!    is learning and the buffer has room, the critic does not run and nothing is stored.
//! 6. The `Distribution` decodes the downloaded actions, and each `Agent` gets its own: at once in
//!    lockstep, and otherwise in a later frame's `systems::receive`.
//!
//! # One update
//!
//! 1. When the `RolloutBuffer` is full, the `Learner` writes the schedules' values to a `LossConfig`.
//! 2. The buffer's `Gae` computes the returns and the advantages (generalized advantage estimation),
//!    and normalizes the advantages. A truncated episode bootstraps from the value of its last
//!    observation, and a terminated one does not.
//! 3. The `Learner` runs an `Update`, which is a `GradientStep` for each minibatch of each epoch: at once
//!    in lockstep, and otherwise as a [`Job`](crate::Job), while the agents act by the old weights.
//! 4. Each `GradientStep` gathers a shuffled minibatch, computes PPO's clipped loss and its gradient,
//!    and takes a step of Adam.
//! 5. The `Learner` downloads the new weights, and copies them to the `ActorCritic` that acts. The
//!    `RolloutBuffer` is cleared, and the `StatsTracker` takes the update's `LossMetrics`.
//!
//! Behaviour cloning skips step 2, draws its minibatches from the `DemonstrationBuffer`, and maximizes
//! the log-probability of the demonstrated actions.

mod actions;
mod actor_critic;
mod agent;
mod asset;
mod checkpoint;
mod collector;
mod demonstrations;
mod diagnostics;
mod distribution;
mod events;
mod gpu;
mod learner;
mod normalization;
mod pace;
mod policy;
mod rollout_buffer;
mod settings;
mod stats;
mod systems;
#[cfg(test)]
mod tests;
mod transition;

pub use actions::{Action, ActionSpace};
pub use agent::Agent;
pub use asset::PolicyAsset;
use bevy::prelude::*;
pub use checkpoint::PolicyCheckpoint;
pub use events::{AgentFailed, EpisodeEnded, PolicyFailed};
pub use pace::AgentPace;
pub use policy::{Policy, PolicyMode};
pub use settings::PolicySettings;
pub use stats::PolicyStats;

use super::system_sets::LearnSystems;

pub(super) struct AgentPlugin;

impl Plugin for AgentPlugin {
    fn build(&self, app: &mut App) {
        let is_used = || any_with_component::<Agent>.or_else(any_with_component::<Policy>);
        let decide = || systems::decide.run_if(is_used()).in_set(LearnSystems::Decide);
        app.init_resource::<AgentPace>()
            .register_type::<Agent>()
            .register_type::<AgentPace>()
            .register_type::<PolicyAsset>()
            .add_systems(PreUpdate, systems::receive.in_set(LearnSystems::Receive))
            .add_systems(FixedLast, decide().run_if(pace::is_lockstep))
            .add_systems(
                RunFixedMainLoop,
                (pace::fast_forward.run_if(pace::is_lockstep))
                    .after(RunFixedMainLoopSystems::FixedMainLoop)
                    .before(RunFixedMainLoopSystems::AfterFixedMainLoop),
            )
            .add_systems(PostUpdate, (decide(), diagnostics::publish).chain());
    }

    /// The asset plugin may have been added after this one.
    fn finish(&self, app: &mut App) {
        asset::register(app);
    }
}
