//! A multilayer perceptron on the GPU.

mod encode;
mod fused;
mod layered;
mod passes;

use bevy::reflect::Reflect;
pub(in crate::learn) use passes::Objective;
use passes::{Backward, Forward};

use super::{Architecture, Weights};
use crate::{
    compute::{Manager, Operation, Tensor},
    error::Result,
    kernels::{checks::check_len, matmul::ImageCache},
    learn::error::refuse,
};

/// A multilayer perceptron whose parameters are on the GPU. It is a handle: clones share them.
///
/// Inputs, outputs and their gradients are tensors of yours, with one row after another.
///
/// ```
/// # use bevy_kompute::{learn::*, prelude::*};
/// let gpu = Manager::new()?;
/// let mut weights = Weights::seeded(&Architecture::new(&[2, 1], Activation::Relu)?, 0);
/// weights.set_layer(0, &[10.0, 1.0], &[0.5])?;
/// let network = Network::new(&gpu, &weights)?;
///
/// let (inputs, outputs) = (gpu.tensor(&[1.0, 2.0, 3.0, 4.0])?, gpu.zeros(2)?);
/// gpu.sequence().record(network.forward(&inputs, &outputs))?.download(&outputs)?.eval()?;
/// assert_eq!(*outputs.read()?, [12.5, 34.5]);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[doc(alias = "MLP", alias = "perceptron")]
#[derive(Clone, Debug)]
pub struct Network {
    gpu: Manager,
    architecture: Architecture,
    parameters: Tensor<f32>,
    preferred: Option<Execution>,
    /// Working memory on a software driver: for separate layers, and for the fused kernel.
    images: ImageCache,
    fused_images: ImageCache,
}

/// The kernels that run a [`Network`]. Both give the same results, but for rounding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Reflect)]
#[type_path = "bevy_kompute::learn::network"]
#[reflect(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Execution {
    /// One dispatch for all the layers, with the activations in shared memory.
    Fused,
    /// A tiled matrix product for each layer.
    Layered,
}

impl Network {
    /// The most rows in a backward pass. A forward pass takes any number.
    pub const MAX_BATCH: usize = 1 << 20;

    /// A network that starts from `weights`.
    ///
    /// # Errors
    ///
    /// If the device has no room.
    pub fn new(gpu: &Manager, weights: &Weights) -> Result<Self> {
        let len = weights.architecture().parameter_len();
        Self::within(gpu, weights, &gpu.builder().label("parameters").zeros(len)?)
    }

    /// A network that keeps its parameters in a tensor or view of yours, and writes `weights` there.
    /// Several in one tensor can share an [`Optimizer`](crate::learn::Optimizer), and its clipping.
    ///
    /// # Errors
    ///
    /// If the tensor's length is not the architecture's `parameter_len`.
    pub fn within(gpu: &Manager, weights: &Weights, parameters: &Tensor<f32>) -> Result<Self> {
        let architecture = weights.architecture().clone();
        let what = format!("the parameters of the network {architecture}");
        check_len(&what, architecture.parameter_len(), parameters.len())?;
        parameters.write(weights.parameters())?;
        Ok(Self {
            gpu: gpu.clone(),
            architecture,
            parameters: parameters.clone(),
            preferred: None,
            images: ImageCache::default(),
            fused_images: ImageCache::default(),
        })
    }

    /// Overrides the choice of kernels, for this handle. A network that does not fit in shared
    /// memory stays layered.
    #[must_use]
    pub fn prefer(self, execution: Execution) -> Self {
        Self { preferred: Some(execution), ..self }
    }

    /// The kernels that a batch of `rows` takes on this device.
    pub fn execution(&self, rows: usize) -> Execution {
        fused::FusedPlan::new(self, rows, true).map_or(Execution::Layered, |_| Execution::Fused)
    }

    /// Its shape.
    pub fn architecture(&self) -> &Architecture {
        &self.architecture
    }

    /// All the parameters, laid out as in [`Weights::parameters`]. Copy it to that of a network of
    /// the same architecture, or download it to bring [`weights`](Self::weights) up to date.
    pub fn parameters(&self) -> &Tensor<f32> {
        &self.parameters
    }

    /// The weights that were last set or downloaded. It never waits for the GPU.
    ///
    /// # Errors
    ///
    /// If they are in a storage tensor, or a kernel of yours has left one that is not finite.
    pub fn weights(&self) -> Result<Weights> {
        Weights::from_parameters(&self.architecture, &self.parameters.read()?)
    }

    /// Replaces the weights.
    ///
    /// # Errors
    ///
    /// If they are of another architecture.
    pub fn set_weights(&self, weights: &Weights) -> Result<()> {
        self.check_fits(weights)?;
        self.parameters.write(weights.parameters())
    }

    /// An operation that writes a row of `outputs` for each row of `inputs`.
    pub fn forward(&self, inputs: &Tensor<f32>, outputs: &Tensor<f32>) -> impl Operation + use<> {
        Forward { network: self.clone(), inputs: inputs.clone(), outputs: outputs.clone() }
    }

    /// An operation that takes a loss's gradient with respect to the outputs for `inputs`, and writes
    /// its gradient with respect to the parameters, summed over the rows, to `gradients`.
    ///
    /// It computes the hidden layers again, so it needs nothing from an earlier forward pass.
    pub fn backward(
        &self,
        inputs: &Tensor<f32>,
        output_gradients: &Tensor<f32>,
        gradients: &Tensor<f32>,
    ) -> impl Operation + use<> {
        Backward {
            network: self.clone(),
            inputs: inputs.clone(),
            output_gradients: output_gradients.clone(),
            gradients: gradients.clone(),
        }
    }

    /// A network with the same kernels, and parameters of its own. They start as this one's host copy.
    pub(in crate::learn) fn duplicate(&self) -> Result<Self> {
        Ok(Self { preferred: self.preferred, ..Self::new(&self.gpu, &self.weights()?)? })
    }

    pub(in crate::learn) fn manager(&self) -> &Manager {
        &self.gpu
    }

    pub(in crate::learn) fn check_fits(&self, weights: &Weights) -> Result<()> {
        let (ours, theirs) = (&self.architecture, weights.architecture());
        if ours != theirs {
            return refuse(format!("the network is {ours}, but the weights are for {theirs}"));
        }
        Ok(())
    }
}
