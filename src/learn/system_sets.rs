//! The system sets of models and agents.

use bevy::ecs::schedule::SystemSet;

/// The systems that serve models and agents.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LearnSystems {
    /// In `PreUpdate`, after [`KomputeSystems::Deliver`](crate::KomputeSystems::Deliver).
    /// [`Agent`](crate::learn::Agent)s get the actions that have arrived, and policies their new weights.
    Receive,
    /// In `PostUpdate`. Each new model gets the [`Job`](crate::Job) that trains it.
    Train,
    /// In `PostUpdate`, after `Train` and before
    /// [`KomputeSystems::MirrorDown`](crate::KomputeSystems::MirrorDown). Models run over the
    /// entities that carry their inputs.
    Infer,
    /// In `PostUpdate`, and in lockstep in `FixedLast` too. Takes what the game has told the agents,
    /// and starts decisions and updates.
    Decide,
}
