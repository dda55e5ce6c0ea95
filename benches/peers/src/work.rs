//! The work that every contender is given.

use bevy_kompute::learn::{Activation, Architecture, Weights};

pub const LEARNING_RATE: f32 = 1e-3;
pub const EPSILON: f32 = 1e-8;

/// Does its work so many times, waits for the device, and gives the last result.
pub type Contender = Box<dyn FnMut(usize) -> Vec<f32>>;

/// A contender whose every run waits for its own result.
pub fn repeat(mut run: impl FnMut() -> Vec<f32> + 'static) -> Contender {
    Box::new(move |runs| (0..runs).fold(Vec::new(), |_, _| run()))
}

fn noise(seed: u64, len: usize) -> Vec<f32> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| 2.0 * rng.f32() - 1.0).collect()
}

/// A ReLU network, and one batch for it to fit under the mean squared error.
pub struct Problem {
    pub sizes: Vec<usize>,
    pub rows: usize,
    pub weights: Weights,
    pub inputs: Vec<f32>,
    pub targets: Vec<f32>,
}

impl Problem {
    pub fn new(sizes: &[usize], rows: usize) -> Self {
        let shape = Architecture::new(sizes, Activation::Relu).expect("the sizes are in range");
        let (inputs, targets) = (noise(1, rows * shape.inputs()), noise(2, rows * shape.outputs()));
        Self { sizes: sizes.into(), rows, weights: Weights::seeded(&shape, 3), inputs, targets }
    }

    /// The weights, Adam's two moments, the data, and each layer's outputs for the batch.
    pub fn needed_bytes(&self) -> usize {
        let parameters: usize = self.sizes.windows(2).map(|pair| (pair[0] + 1) * pair[1]).sum();
        let activations = self.rows * self.sizes[1..].iter().sum::<usize>();
        4 * (3 * parameters + self.inputs.len() + self.targets.len() + activations)
    }
}

/// Two square matrices.
pub struct Factors {
    pub side: usize,
    pub values: [Vec<f32>; 2],
}

impl Factors {
    pub fn new(side: usize) -> Self {
        Self { side, values: [4, 5].map(|seed| noise(seed, side * side)) }
    }
}
