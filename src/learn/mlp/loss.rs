//! The loss functions.

use bevy::reflect::Reflect;

use crate::{
    error::Result,
    kernels::template::{Template, wgsl},
    learn::error::refuse,
};

/// How far a batch's outputs are from its targets. Each is a mean, as in PyTorch.
#[derive(Clone, Copy, Debug, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::loss"]
#[reflect(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Loss {
    /// The mean of the squared differences.
    Mse,
    /// Half the squared difference up to this distance, and linear beyond it.
    Huber(f32),
    /// Each output is the logit of a yes or no, and each target is from 0 to 1.
    BinaryCrossEntropy,
    /// A row's outputs are the logits of classes. Its targets are a label, or probabilities.
    CrossEntropy,
}

impl Loss {
    pub(in crate::learn) fn check(self) -> Result<()> {
        match self {
            Self::Huber(delta) if !(delta.is_normal() && delta > 0.0) => {
                refuse(format!("the Huber loss's delta is {delta}, and must be finite and above 0"))
            }
            _ => Ok(()),
        }
    }

    pub(in crate::learn) fn needs_probabilities(self) -> bool {
        matches!(self, Self::BinaryCrossEntropy | Self::CrossEntropy)
    }

    pub(super) fn wgsl(self) -> Template {
        let (name, delta) = match self {
            Self::Mse => ("MSE", 0.0),
            Self::Huber(delta) => ("HUBER", delta),
            Self::BinaryCrossEntropy => ("BINARY_CROSS_ENTROPY", 0.0),
            Self::CrossEntropy => ("CROSS_ENTROPY", 0.0),
        };
        wgsl!("mlp/loss").define("LOSS", name).define("HUBER_DELTA", format!("{delta:?}"))
    }
}
