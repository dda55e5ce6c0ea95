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
    Action, ActionSpace, Agent, AgentFailed, AgentPace, AgentSystems, EpisodeEnded, Policy,
    PolicyAsset, PolicyFailed, PolicyMode, PolicySettings, PolicyStats, SavedPolicy,
};
pub use architecture::Architecture;
use bevy::prelude::*;
pub use checkpoint::Checkpoint;
pub use dataset::{Dataset, Inputs, Targets};
pub use encoding::Encoding;
pub use inference::{Inference, InferencePlugin};
pub use logistic_regression::{LogisticRegression, Parameters};
pub use loss::Loss;
pub use model::{Model, ModelAsset, ModelFailed, StepsSkipped};
pub use network::{Execution, Network};
pub use optimizer::{Optimizer, OptimizerSettings, Progress, RateSchedule};
pub use saving::Saving;
pub use trainer::{Trainer, TrainerSettings};
pub use weights::{Import, Layer, Weights};

pub(crate) fn register(app: &mut App) {
    app.init_resource::<background::Finisher>();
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
