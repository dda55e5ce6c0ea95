//! Models that train on the GPU, with or without an `App`.
//!
//! They reach the GPU through the public API alone, so they are also examples of its use.

mod activation;
mod agents;
mod architecture;
mod archive;
mod background;
mod checkpoint;
mod dataset;
mod encoding;
mod inference;
mod loading;
mod logistic_regression;
mod loss;
mod model;
mod network;
mod optimizer;
mod saving;
mod trainer;
mod tuning;
mod weights;

pub use activation::Activation;
pub use agents::{
    Action, ActionSpace, Agent, AgentFailed, AgentPace, EpisodeEnded, Policy, PolicyAsset,
    PolicyCheckpoint, PolicyFailed, PolicyMode, PolicySettings, PolicyStats,
};
pub use architecture::Architecture;
use bevy::prelude::*;
pub use checkpoint::Checkpoint;
pub use dataset::{Dataset, Inputs, Targets};
pub use encoding::Encoding;
pub use inference::{Inference, InferencePlugin};
pub use logistic_regression::{LogisticParameters, LogisticRegression};
pub use loss::Loss;
pub use model::{Model, ModelAsset, ModelFailed, StepsSkipped};
pub use network::{Execution, Network};
pub use optimizer::{Optimizer, OptimizerSettings, Progress, RateSchedule};
pub use saving::Saving;
pub use trainer::{Trainer, TrainerSettings};
pub use weights::{Import, Layer, Weights};

use crate::KomputeSystems;

/// The systems that serve models and agents.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LearnSystems {
    /// In `PreUpdate`, after [`KomputeSystems::Deliver`]. [`Agent`]s get the actions that have arrived,
    /// and policies their new weights.
    Receive,
    /// In `PostUpdate`. Each new model gets the [`Job`](crate::Job) that trains it.
    Train,
    /// In `PostUpdate`, after `Train` and before [`KomputeSystems::MirrorDown`]. Models run over the
    /// entities that carry their inputs.
    Infer,
    /// In `PostUpdate`, and in lockstep in `FixedLast` too. Takes what the game has told the agents,
    /// and starts decisions and updates.
    Decide,
}

pub(crate) fn register(app: &mut App) {
    let models = (LearnSystems::Train, LearnSystems::Infer).chain();
    app.init_resource::<crate::platform::Finisher>()
        .register_type::<Agent>()
        .register_type::<AgentPace>()
        .register_type::<ModelAsset>()
        .register_type::<PolicyAsset>()
        .configure_sets(PreUpdate, LearnSystems::Receive.after(KomputeSystems::Deliver))
        .configure_sets(PostUpdate, models.before(KomputeSystems::MirrorDown));
    logistic_regression::register(app);
    model::register(app);
    agents::register(app);
}

/// Runs once all plugins are built, since the asset plugin may come after ours.
pub(crate) fn finish(app: &mut App) {
    model::register_assets(app);
    agents::register_asset(app);
}

fn refuse<T>(problem: String) -> crate::Result<T> {
    Err(crate::Error::Data { problem })
}
