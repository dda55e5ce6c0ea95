//! A network in plain `f64`, one sample at a time.

use std::f64::consts::PI;

use bevy_kompute::learn::*;

fn sigmoid(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

fn activate(activation: Activation, x: f64) -> f64 {
    match activation {
        Activation::Relu => x.max(0.0),
        Activation::LeakyRelu(slope) => x.max(f64::from(slope) * x),
        Activation::Tanh => x.tanh(),
        Activation::Sigmoid => sigmoid(x),
        Activation::Silu => x * sigmoid(x),
        _ => unimplemented!(),
    }
}

/// Derivatives are finite differences, so that no formula is shared with the kernels.
fn derivative(function: impl Fn(f64) -> f64, x: f64) -> f64 {
    (function(x + 1e-8) - function(x - 1e-8)) / 2e-8
}

/// One row's share of a batch's loss, times the number of rows.
pub fn row_loss(loss: Loss, outputs: &[f64], targets: &[f32]) -> f64 {
    let pairs = outputs.iter().zip(targets).map(|(&output, &target)| (output, f64::from(target)));
    let odds: f64 = outputs.iter().map(|output| output.exp()).sum();
    let each = pairs.map(|(output, target)| match (loss, (output - target).abs()) {
        (Loss::Mse, miss) => miss * miss,
        (Loss::Huber(delta), miss) if miss <= delta.into() => 0.5 * miss * miss,
        (Loss::Huber(delta), miss) => f64::from(delta) * (miss - 0.5 * f64::from(delta)),
        (Loss::BinaryCrossEntropy, _) => {
            -target * sigmoid(output).ln() - (1.0 - target) * sigmoid(-output).ln()
        }
        _ => -target * (output.exp() / odds).ln() * outputs.len() as f64,
    });
    each.sum::<f64>() / outputs.len() as f64
}

pub fn row_loss_gradient(loss: Loss, outputs: &[f64], targets: &[f32]) -> Vec<f64> {
    let with = |at: usize, value| [&outputs[..at], &[value], &outputs[at + 1..]].concat();
    let of = |at| derivative(|value| row_loss(loss, &with(at, value), targets), outputs[at]);
    (0..outputs.len()).map(of).collect()
}

pub struct Oracle {
    weights: Weights,
    layers: Vec<Layer>,
    /// Each level's cells, first parameter, and entries.
    levels: Vec<(u64, usize, u64)>,
}

impl Oracle {
    pub fn new(weights: &Weights) -> Self {
        let (shape, mut levels) = (weights.architecture(), Vec::new());
        if let Encoding::HashGrid { levels: count, coarsest, finest, table_len } = shape.encoding()
        {
            let growth = (f64::from(finest) / f64::from(coarsest)).powf(1.0 / f64::from(count - 1));
            let mut end = shape.parameter_len();
            for level in (0..count as i32).rev() {
                let cells = (f64::from(coarsest) * growth.powi(level)).round() as u64;
                let entries = (cells + 1).pow(shape.inputs() as u32).min(table_len.into());
                end -= 2 * entries.next_multiple_of(2) as usize;
                levels.insert(0, (cells, end, entries));
            }
        }
        let layers = (1..shape.sizes().len()).map(|after| weights.layer(after - 1).unwrap());
        Self { weights: weights.clone(), layers: layers.collect(), levels }
    }

    /// For each of a hash grid's features, the parameters that it blends, with their weights.
    fn blends(&self, inputs: &[f32]) -> Vec<Vec<(usize, f64)>> {
        let blend = |(cells, first, entries): (u64, usize, u64), feature: usize| {
            let corner = |corner: usize| {
                let (mut own, mut hash, mut weight) = (0, 0, 1.0);
                for (axis, &input) in inputs.iter().enumerate() {
                    let scaled = f64::from(input).clamp(0.0, 1.0) * cells as f64;
                    let at = (scaled as u64).min(cells - 1) + (corner >> axis & 1) as u64;
                    weight *= 1.0 - (scaled - at as f64).abs();
                    own += at * (cells + 1).pow(axis as u32);
                    hash ^= at * [1, 2_654_435_761, 805_459_861, 3_674_653_429][axis];
                }
                let is_dense = (cells + 1).pow(inputs.len() as u32) == entries;
                (first + 2 * if is_dense { own } else { hash % entries } as usize + feature, weight)
            };
            (0..1 << inputs.len()).map(corner).collect()
        };
        self.levels.iter().flat_map(|&level| [blend(level, 0), blend(level, 1)]).collect()
    }

    fn features(&self, inputs: &[f32]) -> Vec<f64> {
        let plain = inputs.iter().map(|&input| f64::from(input));
        match self.weights.architecture().encoding() {
            Encoding::None => plain.collect(),
            Encoding::Frequencies { octaves } => {
                let waves =
                    |x: f64| (0..octaves).map(move |k| (PI * f64::from(1 << k) * x).sin_cos());
                plain
                    .flat_map(|x| [x].into_iter().chain(waves(x).flat_map(<[f64; 2]>::from)))
                    .collect()
            }
            _ => {
                let value = |&(at, weight): &(usize, f64)| {
                    weight * f64::from(self.weights.parameters()[at])
                };
                self.blends(inputs).iter().map(|blend| blend.iter().map(value).sum()).collect()
            }
        }
    }

    /// Each layer's inputs and sums.
    fn trace(&self, inputs: &[f32]) -> Vec<(Vec<f64>, Vec<f64>)> {
        let (mut values, activation) =
            (self.features(inputs), self.weights.architecture().activation());
        let through = |layer: &Layer| {
            let dot =
                |row: &[f32]| row.iter().zip(&values).map(|(&w, x)| f64::from(w) * x).sum::<f64>();
            let rows = layer.weights.chunks(values.len()).zip(&layer.biases);
            let sums: Vec<f64> = rows.map(|(row, &bias)| dot(row) + f64::from(bias)).collect();
            let next = sums.iter().map(|&sum| activate(activation, sum)).collect();
            (std::mem::replace(&mut values, next), sums)
        };
        self.layers.iter().map(through).collect()
    }

    pub fn forward(&self, inputs: &[f32]) -> Vec<f64> {
        let rows = inputs.chunks(self.weights.architecture().inputs());
        rows.flat_map(|row| self.trace(row).pop().unwrap().1).collect()
    }

    /// The parameters' gradients, in their own layout.
    pub fn backward(&self, inputs: &[f32], output_gradients: &[f64]) -> Vec<f32> {
        let shape = self.weights.architecture();
        let zeros = |layer: &Layer| [vec![0.0; layer.weights.len()], vec![0.0; layer.biases.len()]];
        let mut totals: Vec<[Vec<f64>; 2]> = self.layers.iter().map(zeros).collect();
        let mut grid = vec![0.0; shape.parameter_len()];
        for (row, given) in
            inputs.chunks(shape.inputs()).zip(output_gradients.chunks(shape.outputs()))
        {
            let mut gradients = given.to_vec();
            for (index, (values, sums)) in self.trace(row).into_iter().enumerate().rev() {
                let mut before = vec![0.0; values.len()];
                for (unit, mut gradient) in gradients.into_iter().enumerate() {
                    if index + 1 < self.layers.len() {
                        gradient *= derivative(|x| activate(shape.activation(), x), sums[unit]);
                    }
                    totals[index][1][unit] += gradient;
                    for (input, value) in values.iter().enumerate() {
                        let at = unit * values.len() + input;
                        totals[index][0][at] += gradient * value;
                        before[input] += gradient * f64::from(self.layers[index].weights[at]);
                    }
                }
                gradients = before;
            }
            for (blend, gradient) in self.blends(row).into_iter().zip(gradients) {
                blend.into_iter().for_each(|(at, weight)| grid[at] += weight * gradient);
            }
        }
        let narrow = |values: &[f64]| values.iter().map(|&value| value as f32).collect::<Vec<_>>();
        let mut all = Weights::from_parameters(shape, &narrow(&grid)).unwrap();
        for (index, [weights, biases]) in totals.iter().enumerate() {
            all.set_layer(index, &narrow(weights), &narrow(biases)).unwrap();
        }
        all.parameters().to_vec()
    }
}
