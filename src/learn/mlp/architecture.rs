//! A network's shape, and where each of its parameters lies.

use std::{fmt, ops::Range, sync::Arc};

use super::{Activation, Encoding};
use crate::{
    error::Result,
    kernels::{
        matmul::MAX_DEPTH,
        template::{Template, wgsl},
    },
    learn::error::refuse,
};

/// The shape of a multilayer perceptron: its sizes, activation and encoding.
///
/// ```
/// # use bevy_kompute::learn::{Activation, Architecture, Encoding};
/// let plain = Architecture::new(&[2, 32, 32, 3], Activation::Relu)?;
/// let encoded = plain.encoded(Encoding::Frequencies { octaves: 6 })?;
/// assert_eq!((encoded.inputs(), encoded.outputs()), (2, 3));
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Architecture {
    sizes: Arc<[usize]>,
    activation: Activation,
    encoding: Encoding,
}

/// Where a layer lies among the parameters. It has a row of weights for each output, and then the
/// biases. Inputs and outputs are padded with zeros to multiples of 4.
#[derive(Clone, Copy)]
pub(in crate::learn) struct LayerLayout {
    pub inputs: usize,
    pub outputs: usize,
    pub weights: usize,
}

impl LayerLayout {
    pub fn stride(self) -> usize {
        self.inputs.next_multiple_of(4)
    }

    /// The range of each output's weights.
    pub fn rows(self) -> impl Iterator<Item = Range<usize>> {
        let starts = (self.weights..).step_by(self.stride()).take(self.outputs);
        starts.map(move |start| start..start + self.inputs)
    }

    pub fn biases(self) -> Range<usize> {
        let start = self.weights + self.stride() * self.outputs.next_multiple_of(4);
        start..start + self.outputs
    }

    fn end(self) -> usize {
        self.biases().end.next_multiple_of(4)
    }
}

impl Architecture {
    /// The most inputs, or units in one layer.
    pub const MAX_WIDTH: usize = MAX_DEPTH;
    /// The most layers.
    pub const MAX_LAYERS: usize = 1024;
    /// The most parameters, which fill the 128 MiB that every device can bind.
    pub const MAX_PARAMETERS: usize = 1 << 25;

    /// The most parameters in the layers of a network that [`wgsl`](Self::wgsl) takes. A hash grid's do
    /// not count.
    pub const MAX_IMPORTED: usize = 1 << 18;

    /// `sizes` has the number of inputs, the units of each hidden layer, and the number of outputs.
    ///
    /// # Errors
    ///
    /// If there are fewer than two sizes, one is 0, or a limit is passed.
    pub fn new(sizes: &[usize], activation: Activation) -> Result<Self> {
        if !(2..=Self::MAX_LAYERS + 1).contains(&sizes.len()) {
            return refuse(format!(
                "a network takes 2 to {} sizes, from its inputs to its outputs, and was given {}",
                Self::MAX_LAYERS + 1,
                sizes.len()
            ));
        }
        if let Some(size) = sizes.iter().find(|size| !(1..=Self::MAX_WIDTH).contains(size)) {
            return refuse(format!(
                "a network's sizes must be from 1 to {}, and one is {size}",
                Self::MAX_WIDTH
            ));
        }
        activation.check()?;
        Self { sizes: sizes.into(), activation, encoding: Encoding::None }.within_limit()
    }

    /// The same with an encoding, whose features the first layer takes in place of the inputs.
    ///
    /// # Errors
    ///
    /// If a number of the encoding is out of range, or it cannot take this many inputs.
    pub fn encoded(self, encoding: Encoding) -> Result<Self> {
        encoding.check(self.inputs())?;
        Self { encoding, ..self }.within_limit()
    }

    fn within_limit(self) -> Result<Self> {
        let (len, most) = (self.parameter_len(), Self::MAX_PARAMETERS);
        if len > most {
            return refuse(format!(
                "the network {self} has {len} parameters, and the most is {most}"
            ));
        }
        Ok(self)
    }

    /// The sizes that it was made with.
    pub fn sizes(&self) -> &[usize] {
        &self.sizes
    }

    /// The numbers in a row of inputs, before any encoding.
    pub fn inputs(&self) -> usize {
        self.sizes[0]
    }

    /// The numbers in a row of outputs.
    pub fn outputs(&self) -> usize {
        self.sizes[self.sizes.len() - 1]
    }

    /// What follows each hidden layer.
    pub fn activation(&self) -> Activation {
        self.activation
    }

    /// What comes before the first layer.
    pub fn encoding(&self) -> Encoding {
        self.encoding
    }

    /// The length of a tensor of its parameters or gradients, with their padding. It is a multiple
    /// of 4.
    pub fn parameter_len(&self) -> usize {
        self.grid().end
    }

    /// A WGSL module with the import path `name`, for a kernel or a material of your own.
    ///
    /// It has `INPUTS`, `OUTPUTS` and `fn evaluate(array<f32, INPUTS>) -> array<f32, OUTPUTS>`, and
    /// reads the [parameters](super::Network::parameters) from a storage buffer at `group` and
    /// `binding` that is called `{name}_parameters`.
    ///
    /// # Errors
    ///
    /// If `name` is not made of ASCII letters, digits and `_`, with a letter first, or the layers pass
    /// [`MAX_IMPORTED`](Self::MAX_IMPORTED).
    pub fn wgsl(&self, name: &str, group: impl fmt::Display, binding: u32) -> Result<String> {
        let is_word = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        if !is_word || !name.starts_with(|c: char| c.is_ascii_alphabetic()) {
            return refuse(format!(
                "`{name}` cannot name a WGSL module: use letters, digits and `_`, with a letter first"
            ));
        }
        // One invocation walks through them all, and lavapipe silently ends long loops.
        if self.grid().start > Self::MAX_IMPORTED {
            return refuse(format!(
                "the layers of the network {self} have {} parameters, and a WGSL import takes at most \
                 {}: run `Network::forward` over a tensor instead",
                self.grid().start,
                Self::MAX_IMPORTED
            ));
        }
        let widths: Vec<_> = self.widths().map(|width| format!("{width}u")).collect();
        let module = (wgsl!("mlp/evaluate").include(self.activation.wgsl()))
            .include(self.encoding_wgsl())
            .define("OUTPUTS", self.outputs())
            .define("LAYERS", widths.len() - 1)
            .define("WIDTHS", widths.join(", "))
            .define("WIDEST_VEC4S", self.widths().fold(0, usize::max).div_ceil(4))
            .define("PARAMETERS", format!("{name}_parameters"))
            .define("BINDING", binding)
            .define("GROUP", group);
        Ok(format!("#define_import_path {name}\n\n{}", module.to_text()))
    }

    pub(super) fn encoding_wgsl(&self) -> Template {
        self.encoding.wgsl(self.inputs(), self.grid().start)
    }

    /// The sizes, with the encoding's features in place of the inputs.
    pub(in crate::learn) fn widths(&self) -> impl Iterator<Item = usize> + Clone {
        [self.encoding.features(self.inputs())].into_iter().chain(self.sizes[1..].iter().copied())
    }

    pub(in crate::learn) fn layers(&self) -> impl Iterator<Item = LayerLayout> {
        self.widths().zip(self.widths().skip(1)).scan(0, |next, (inputs, outputs)| {
            let layer = LayerLayout { inputs, outputs, weights: *next };
            *next = layer.end();
            Some(layer)
        })
    }

    /// The hash grid's parameters, which come after all the layers'.
    pub(in crate::learn) fn grid(&self) -> Range<usize> {
        let start = self.layers().last().map_or(0, LayerLayout::end);
        start..start + self.encoding.parameter_len(self.inputs())
    }
}

/// As in `8-32-4 (relu)`.
impl fmt::Display for Architecture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sizes: Vec<_> = self.sizes.iter().map(usize::to_string).collect();
        write!(f, "{} ({}", sizes.join("-"), self.activation)?;
        if self.encoding != Encoding::None {
            write!(f, ", {}", self.encoding)?;
        }
        f.write_str(")")
    }
}
