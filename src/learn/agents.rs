//! Agents that learn from the game's own systems, by PPO and by imitation.
//!
//! The game talks to an [`Agent`], which is only a mailbox. The systems carry its contents to the
//! [`Policy`], whose `ledger` knows which decision each reward belongs to. The `decider` evaluates a
//! batch and stores its steps, and the `tutor` runs a `lesson` on a `brain` of its own, which the
//! one that acts is copied from.

mod actions;
mod agent;
mod asset;
mod brain;
mod checkpoint;
mod decider;
mod demonstrations;
mod events;
mod intake;
mod ledger;
mod lesson;
mod moments;
mod pace;
mod policy;
mod record;
mod settings;
mod stats;
mod systems;
#[cfg(test)]
mod tests;
mod tutor;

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

use super::LearnSystems;

pub(super) fn register(app: &mut App) {
    let is_used = || any_with_component::<Agent>.or_else(any_with_component::<Policy>);
    let decide = || systems::decide.run_if(is_used()).in_set(LearnSystems::Decide);
    app.init_resource::<AgentPace>()
        .add_systems(PreUpdate, systems::receive.in_set(LearnSystems::Receive))
        .add_systems(FixedLast, decide().run_if(pace::is_lockstep))
        .add_systems(
            RunFixedMainLoop,
            (pace::fast_forward.run_if(pace::is_lockstep))
                .after(RunFixedMainLoopSystems::FixedMainLoop)
                .before(RunFixedMainLoopSystems::AfterFixedMainLoop),
        )
        .add_systems(PostUpdate, (decide(), stats::publish).chain());
}

pub(super) use asset::register as register_asset;
