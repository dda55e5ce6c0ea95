//! Models that train on the GPU, with or without an `App`.
//!
//! They reach the GPU through the public API alone, so they are also examples of its use.

mod logistic_regression;

use bevy::prelude::*;
pub use logistic_regression::{LogisticRegression, Parameters};

pub(crate) fn register(app: &mut App) {
    logistic_regression::register(app);
}
