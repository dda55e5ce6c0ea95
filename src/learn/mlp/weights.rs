//! A network's weights on the host.

mod file;
mod import;

use bevy::{asset::Asset, reflect::TypePath};
pub use import::Import;

use super::{Architecture, architecture::LayerLayout};
use crate::{error::Result, kernels::checks::check_len, learn::error::refuse};

/// An [`Architecture`] with a finite value for each parameter, on the host. It is what a model's file
/// holds, and an asset.
///
/// ```
/// # use bevy_kompute::learn::{Activation, Architecture, Weights};
/// let weights = Weights::seeded(&Architecture::new(&[3, 8, 2], Activation::Relu)?, 42);
/// assert_eq!(weights.layer(1)?.weights.len(), 2 * 8);
/// assert_eq!(Weights::from_bytes(&weights.to_bytes())?, weights);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[doc(alias = "state_dict")]
#[derive(Asset, TypePath, Clone, PartialEq)]
#[type_path = "bevy_kompute::learn::weights"]
pub struct Weights {
    architecture: Architecture,
    parameters: Vec<f32>,
}

/// One layer's parameters, as PyTorch's `nn.Linear` has them.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Layer {
    /// A row for each output, with a weight for each input.
    pub weights: Vec<f32>,
    /// One for each output.
    pub biases: Vec<f32>,
}

/// SplitMix64 (Steele, Lea and Flood, 2014), as numbers from -1 to 1. It is implemented here so that no
/// update of a dependency can change what a seed gives.
fn uniform_numbers(mut state: u64) -> impl FnMut() -> f32 {
    move || {
        state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let bits = (state ^ (state >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((bits ^ (bits >> 31)) >> 40) as f32 / (1 << 23) as f32 - 1.0
    }
}

fn check_finite(values: &[f32]) -> Result<()> {
    values.iter().position(|value| !value.is_finite()).map_or(Ok(()), |at| {
        refuse(format!("parameter {at} is {}, and must be finite", values[at]))
    })
}

impl Weights {
    /// Random weights and biases, uniform within ±1/√inputs as in PyTorch. A hash grid's features are
    /// within ±10⁻⁴. A seed gives the same on every machine.
    pub fn seeded(architecture: &Architecture, seed: u64) -> Self {
        let (mut weights, mut next) = (Self::zeros(architecture), uniform_numbers(seed));
        for layer in architecture.layers() {
            let bound = (layer.inputs as f32).sqrt().recip();
            for at in layer.rows().chain([layer.biases()]).flatten() {
                weights.parameters[at] = bound * next();
            }
        }
        weights.parameters[architecture.grid()].fill_with(|| 1e-4 * next());
        weights
    }

    fn zeros(architecture: &Architecture) -> Self {
        let parameters = vec![0.0; architecture.parameter_len()];
        Self { architecture: architecture.clone(), parameters }
    }

    /// Reads numbers that are laid out as [`parameters`](Self::parameters) are, such as gradients.
    ///
    /// # Errors
    ///
    /// If their number is not the architecture's `parameter_len`, or one is not finite.
    pub fn from_parameters(architecture: &Architecture, parameters: &[f32]) -> Result<Self> {
        let mut weights = Self::zeros(architecture);
        let what = format!("the parameters of the network {architecture}");
        check_len(&what, weights.parameters.len(), parameters.len())?;
        check_finite(parameters)?;
        let layers = architecture.layers().flat_map(|layer| layer.rows().chain([layer.biases()]));
        for range in layers.chain([architecture.grid()]) {
            weights.parameters[range.clone()].copy_from_slice(&parameters[range]);
        }
        Ok(weights)
    }

    /// The shape of the network.
    pub fn architecture(&self) -> &Architecture {
        &self.architecture
    }

    /// All the parameters as the GPU has them: each layer's weights and then its biases, and last any
    /// hash grid. A layer's inputs and outputs are padded with zeros to multiples of 4.
    pub fn parameters(&self) -> &[f32] {
        &self.parameters
    }

    /// A copy of a layer's parameters. The first layer is 0.
    ///
    /// # Errors
    ///
    /// If there is no such layer.
    pub fn layer(&self, index: usize) -> Result<Layer> {
        self.layout(index).map(|layout| self.layer_at(layout))
    }

    fn layer_at(&self, layout: LayerLayout) -> Layer {
        let weights = layout.rows().flat_map(|row| &self.parameters[row]).copied().collect();
        Layer { weights, biases: self.parameters[layout.biases()].to_vec() }
    }

    /// Replaces a layer's parameters, which are as in [`Layer`].
    ///
    /// # Errors
    ///
    /// If there is no such layer, a length is wrong, or a value is not finite. Nothing changes then.
    pub fn set_layer(&mut self, index: usize, weights: &[f32], biases: &[f32]) -> Result<()> {
        let layout @ LayerLayout { inputs, outputs, .. } = self.layout(index)?;
        let what = format!("the [{outputs}, {inputs}] weights of layer {index}");
        check_len(&what, outputs * inputs, weights.len())?;
        check_len(&format!("the biases of layer {index}"), outputs, biases.len())?;
        check_finite(weights).and(check_finite(biases))?;
        for (row, values) in layout.rows().zip(weights.chunks(inputs)) {
            self.parameters[row].copy_from_slice(values);
        }
        self.parameters[layout.biases()].copy_from_slice(biases);
        Ok(())
    }

    fn layout(&self, index: usize) -> Result<LayerLayout> {
        let Some(layout) = self.architecture.layers().nth(index) else {
            let (shape, last) = (&self.architecture, self.architecture.sizes().len() - 2);
            return refuse(format!(
                "the network {shape} has the layers 0 to {last}, and no {index}"
            ));
        };
        Ok(layout)
    }
}

impl std::fmt::Debug for Weights {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Weights of {}", self.architecture)
    }
}
