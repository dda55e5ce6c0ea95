//! Models that train on the GPU, with or without an `App`.
//!
//! Their steps are ordinary [`Operation`](crate::Operation)s, which reach the GPU through the same
//! tensors, dispatches and jobs that a game has.

// `agents` builds on `supervised`, that on `mlp`, and that on `files`.
//
// Beyond the public API, this layer uses:
// - the template, the device profile, the matrix product and the argument checks of `kernels`;
// - `compute::Precompiled`, to compile kernels in the background;
// - `platform`, to start threads that the process waits for;
// - the variants of `Error` and `error::within`, where other crates have `Error::custom`;
// - `ecs::add_measurement`, for the agents' diagnostics.

mod agents;
mod error;
mod files;
mod mlp;
mod supervised;
mod system_sets;

pub use agents::{
    Action, ActionSpace, Agent, AgentFailed, AgentPace, EpisodeEnded, Policy, PolicyAsset,
    PolicyCheckpoint, PolicyFailed, PolicyMode, PolicySettings, PolicyStats,
};
use bevy::prelude::*;
pub use files::Saving;
pub use mlp::{
    Activation, Architecture, Encoding, Execution, Import, Layer, Loss, Network, Weights,
};
pub use supervised::{
    Checkpoint, Dataset, Inference, InferencePlugin, Inputs, LogisticParameters,
    LogisticRegression, Model, ModelAsset, ModelFailed, Optimizer, OptimizerSettings, Progress,
    RateSchedule, StepsSkipped, Targets, Trainer, TrainerSettings,
};
use supervised::{LogisticRegressionPlugin, ModelPlugin};
pub use system_sets::LearnSystems;

use crate::ecs::KomputeSystems;

/// Orders the [`LearnSystems`], and adds the plugin of each feature.
pub(crate) struct LearnPlugin;

impl Plugin for LearnPlugin {
    fn build(&self, app: &mut App) {
        let models = (LearnSystems::Train, LearnSystems::Infer).chain();
        app.init_resource::<crate::platform::WaitForBackgroundWork>()
            .configure_sets(PreUpdate, LearnSystems::Receive.after(KomputeSystems::Deliver))
            .configure_sets(PostUpdate, models.before(KomputeSystems::MirrorDown))
            .add_plugins((LogisticRegressionPlugin, ModelPlugin, agents::AgentPlugin));
    }
}
