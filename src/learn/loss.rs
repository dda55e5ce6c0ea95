//! What training makes small.

use bevy::reflect::Reflect;

use super::refuse;
use crate::{
    Result,
    kernels::joined::{Joined, wgsl},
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
    pub(super) fn check(self) -> Result<()> {
        match self {
            Self::Huber(delta) if !(delta.is_normal() && delta > 0.0) => {
                refuse(format!("the Huber loss's delta is {delta}, and must be finite and above 0"))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn needs_probabilities(self) -> bool {
        matches!(self, Self::BinaryCrossEntropy | Self::CrossEntropy)
    }

    pub(super) fn wgsl(self) -> Joined {
        let (code, delta) = match self {
            Self::Mse => (0, 0.0),
            Self::Huber(delta) => (1, delta),
            Self::BinaryCrossEntropy => (2, 0.0),
            Self::CrossEntropy => (3, 0.0),
        };
        wgsl!("network/loss").define("LOSS", code).define("HUBER_DELTA", format!("{delta:?}"))
    }
}
