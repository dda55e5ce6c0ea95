//! The activation functions.

use std::{fmt, str::FromStr};

use bevy::reflect::Reflect;
use serde::{Deserialize, Serialize};

use crate::{
    error::{Error, Result},
    kernels::template::{Template, wgsl},
    learn::error::refuse,
};

/// What follows each layer but the last, whose outputs are left as they are.
///
/// As text it is `relu`, `leaky_relu 0.01`, `tanh`, `sigmoid` or `silu`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, Reflect)]
#[type_path = "bevy_kompute::learn::activation"]
#[reflect(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Activation {
    /// `max(x, 0)`.
    Relu,
    /// ReLU with this slope below zero, from 0 to 1. PyTorch's default is 0.01.
    LeakyRelu(f32),
    /// The hyperbolic tangent.
    Tanh,
    /// `1 / (1 + exp(-x))`.
    Sigmoid,
    /// `x * sigmoid(x)`.
    Silu,
}

impl Activation {
    pub(super) fn check(self) -> Result<()> {
        match self {
            Self::LeakyRelu(slope) if !(0.0..=1.0).contains(&slope) => {
                refuse(format!("a leaky ReLU's slope is {slope}, and must be from 0 to 1"))
            }
            _ => Ok(()),
        }
    }

    /// Whether the derivative needs the activation's input, since its output is not enough.
    pub(super) fn needs_preactivations(self) -> bool {
        self == Self::Silu
    }

    pub(super) fn wgsl(self) -> Template {
        let (name, leak) = match self {
            Self::Relu => ("RELU", 0.0),
            Self::LeakyRelu(slope) => ("RELU", slope),
            Self::Tanh => ("TANH", 0.0),
            Self::Sigmoid => ("SIGMOID", 0.0),
            Self::Silu => ("SILU", 0.0),
        };
        wgsl!("mlp/activation").define("ACTIVATION", name).define("LEAK", format!("{leak:?}"))
    }
}

impl fmt::Display for Activation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Relu => f.write_str("relu"),
            Self::LeakyRelu(slope) => write!(f, "leaky_relu {slope}"),
            Self::Tanh => f.write_str("tanh"),
            Self::Sigmoid => f.write_str("sigmoid"),
            Self::Silu => f.write_str("silu"),
        }
    }
}

impl FromStr for Activation {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let known = match text.to_lowercase().split_whitespace().collect::<Vec<_>>()[..] {
            ["relu"] => Some(Self::Relu),
            ["leaky_relu", slope] => slope.parse().ok().map(Self::LeakyRelu),
            ["tanh"] => Some(Self::Tanh),
            ["sigmoid"] => Some(Self::Sigmoid),
            ["silu"] => Some(Self::Silu),
            _ => None,
        };
        let Some(activation) = known else {
            return refuse(format!(
                "the activation `{text}` is not relu, leaky_relu with a slope, tanh, sigmoid or silu"
            ));
        };
        activation.check().map(|()| activation)
    }
}
