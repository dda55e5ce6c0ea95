//! The system sets.

use bevy::prelude::*;

/// The plugin's systems, in the order in which they run.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KomputeSystems {
    /// In `PreUpdate`. Adds or swaps the [`Algorithm`](crate::Algorithm) of each
    /// [`AlgorithmAsset`](crate::AlgorithmAsset) that has compiled.
    Load,
    /// In `PreUpdate`. Puts the downloads that the GPU has finished in their tensors, runs
    /// after-hooks, marks components as changed, and triggers events. After the loss of the device,
    /// it moves the manager to a new one.
    Deliver,
    /// In `PreUpdate`. Each [`Mirror`](crate::Mirror) follows spawns and despawns, uploads the components that gameplay
    /// has changed, and writes the GPU's results to the others.
    Mirror,
    /// In `PostUpdate`. Each [`Mirror`](crate::Mirror) that a kernel has written asks for its rows.
    MirrorDown,
    /// In `PostUpdate`, before transforms propagate. If same-frame results were asked for, waits
    /// for all that is recorded so far, and delivers it.
    DeliverSameFrame,
    /// In `Last`. Hands the frame's work to the thread that submits it. What is recorded after this
    /// runs with the next frame.
    Submit,
    /// In `Last`. Each [`Job`](crate::Job) starts the steps that the budget allows.
    Jobs,
}

/// The parts of [`KomputeSystems::DeliverSameFrame`], which run only in a frame that has asked for it.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum SameFrameSystems {
    Deliver,
    Mirror,
}
