//! Models that train on the GPU, with or without an `App`.
//!
//! They reach the GPU through the public API alone, so they are also examples of its use.

mod logistic_regression;

use bevy::prelude::*;
pub use logistic_regression::{LogisticRegression, Parameters};

use crate::{KomputeSystems, gpu_keeping_up};

pub(crate) fn register(app: &mut App) {
    let train = logistic_regression::train_each_frame.run_if(gpu_keeping_up);
    app.add_systems(PostUpdate, train.in_set(KomputeSystems::Train));
}
