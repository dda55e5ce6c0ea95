//! The multilayer perceptron: its architecture, its weights, and its forward and backward passes.

mod activation;
mod architecture;
mod encoding;
mod gradients;
mod loss;
mod network;
mod weights;

pub use activation::Activation;
pub use architecture::Architecture;
pub use encoding::Encoding;
pub(super) use gradients::{GradientParams, PartialGradients, gradients_template, sum_gradients};
pub use loss::Loss;
pub(super) use network::Objective;
pub use network::{Execution, Network};
pub use weights::{Import, Layer, Weights};
