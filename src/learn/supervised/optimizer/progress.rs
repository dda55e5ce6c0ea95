//! An optimizer's counts and last figures, on the host and on the GPU.

use bevy::reflect::{Reflect, std_traits::ReflectDefault};

use crate::shader::Element;

/// How far an [`Optimizer`](super::Optimizer) has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::optimizer::progress"]
#[reflect(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The steps that changed the parameters.
    pub steps: u32,
    /// The steps that changed nothing, because their gradient was not finite.
    pub skipped: u32,
    /// The last batch's loss, before its step. It is 0 before the first, and if the loss is a kernel of your own.
    pub loss: f32,
    /// The Euclidean norm of the last gradient, before clipping.
    pub gradient_norm: f32,
    /// The last step's rate, after its schedule.
    pub learning_rate: f32,
}

/// [`Progress`] as the kernels have it. It is a type of its own so that its layout is no promise to users.
#[derive(Clone, Copy, Debug, PartialEq, Element)]
#[repr(C)]
pub(in crate::learn) struct GpuProgress {
    pub steps: u32,
    pub skipped: u32,
    pub loss: f32,
    pub gradient_norm: f32,
    pub learning_rate: f32,
}

impl GpuProgress {
    pub fn to_public(self) -> Progress {
        let Self { steps, skipped, loss, gradient_norm, learning_rate } = self;
        Progress { steps, skipped, loss, gradient_norm, learning_rate }
    }
}
