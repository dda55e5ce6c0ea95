//! The events that agents and policies trigger.

use bevy::prelude::*;

use crate::error::Error;

/// Triggered when an [`Agent`](super::Agent)'s episode has terminated or been truncated, if it had a
/// decision.
#[derive(EntityEvent, Clone, Debug)]
#[non_exhaustive]
pub struct EpisodeEnded {
    /// The agent. It may have been despawned.
    pub entity: Entity,
    /// The entity that has its policy.
    pub policy: Entity,
    /// The sum of the episode's rewards.
    #[doc(alias = "return")]
    pub total_reward: f32,
    /// How many decisions it had.
    pub length: u64,
}

/// Triggered when something that an [`Agent`](super::Agent) was told cannot be used. Each agent's
/// first error is logged too.
#[derive(EntityEvent, Clone, Debug)]
#[non_exhaustive]
pub struct AgentFailed {
    /// The agent.
    pub entity: Entity,
    /// What was wrong. It names the entity.
    pub error: Error,
}

/// Triggered when a [`Policy`](super::Policy) could not load its asset, decide or learn. It keeps its
/// weights.
#[derive(EntityEvent, Clone, Debug)]
#[non_exhaustive]
pub struct PolicyFailed {
    /// The entity that has the policy.
    pub entity: Entity,
    /// What was wrong.
    pub error: Error,
}

impl AgentFailed {
    pub(super) fn new(entity: Entity, name: Option<&Name>, problem: &Error) -> Self {
        let name = name.map(|name| format!(" ({name})")).unwrap_or_default();
        Self {
            entity,
            error: Error::Data { problem: format!("the agent {entity}{name}: {problem}") },
        }
    }
}
