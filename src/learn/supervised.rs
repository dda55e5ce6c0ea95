//! Supervised learning: data sets, optimizers and trainers, and the components that run them in a game.

mod checkpoint;
mod dataset;
mod inference;
mod logistic_regression;
mod model;
mod optimizer;
mod trainer;

pub use checkpoint::Checkpoint;
pub use dataset::{Dataset, Inputs, Targets};
pub use inference::{Inference, InferencePlugin};
pub(super) use logistic_regression::LogisticRegressionPlugin;
pub use logistic_regression::{LogisticParameters, LogisticRegression};
pub(super) use model::ModelPlugin;
pub use model::{Model, ModelAsset, ModelFailed, StepsSkipped};
pub(super) use optimizer::{GpuProgress, OptimizerState};
pub use optimizer::{Optimizer, OptimizerSettings, Progress, RateSchedule};
pub use trainer::{Trainer, TrainerSettings};
