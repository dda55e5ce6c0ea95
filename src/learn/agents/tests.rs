//! Checks the kernels against plain code on the CPU. These tests need a GPU.

mod gradients;
mod rollouts;

use std::f64::consts::{E, TAU};

use super::{
    ActionSpace, PolicySettings, actor_critic::ActorCriticWeights, distribution,
    transition::TransitionHeader,
};
use crate::learn::mlp::{Activation, Architecture};

const OBSERVATIONS: usize = 3;

/// The first has a mask of two words.
fn all_settings() -> [PolicySettings; 2] {
    [ActionSpace::Discrete(35), ActionSpace::Continuous(vec![-1.0..=3.0, 10.0..=11.0])]
        .map(|actions| PolicySettings::new(OBSERVATIONS, actions).hidden(&[6, 5], Activation::Tanh))
}

fn widen(values: &[f32]) -> Vec<f64> {
    values.iter().copied().map(f64::from).collect()
}

fn forward(shape: &Architecture, parameters: &[f64], inputs: &[f64]) -> Vec<f64> {
    shape.layers().enumerate().fold(inputs.to_vec(), |sums, (index, layer)| {
        let unit = |(row, bias): (std::ops::Range<usize>, usize)| {
            let inputs = sums.iter().map(|&sum| if index == 0 { sum } else { sum.tanh() });
            parameters[bias] + parameters[row].iter().zip(inputs).map(|(w, x)| w * x).sum::<f64>()
        };
        layer.rows().zip(layer.biases()).map(unit).collect()
    })
}

/// The log-probability of a stored action, and the entropy. With no `log_std`, the action is discrete.
fn evaluate_action(
    outputs: &[f64],
    log_std: &[f64],
    allowed: &[bool],
    action: &[u32],
) -> (f64, f64) {
    if log_std.is_empty() {
        let weights = || outputs.iter().zip(allowed).filter(|it| *it.1).map(|it| it.0.exp());
        let sum: f64 = weights().sum();
        let entropy = weights().map(|weight| -weight / sum * (weight / sum).ln()).sum();
        return ((outputs[action[0] as usize].exp() / sum).ln(), entropy);
    }
    (0..outputs.len()).fold((0.0, 0.0), |(log_probability, entropy), axis| {
        let variance = (2.0 * log_std[axis]).exp();
        let gap = f64::from(f32::from_bits(action[axis])) - outputs[axis];
        let density = (-gap * gap / (2.0 * variance)).exp() / (TAU * variance).sqrt();
        (log_probability + density.ln(), entropy + (TAU * E * variance).ln() / 2.0)
    })
}

fn random_mask(rng: &mut fastrand::Rng, choices: usize) -> Vec<bool> {
    let sure = rng.usize(..choices);
    (0..choices).map(|choice| choice == sure || rng.bool()).collect()
}

#[track_caller]
fn assert_near(what: &str, found: f32, expected: f64) {
    let gap = (f64::from(found) - expected).abs();
    assert!(gap <= 2e-4 * expected.abs().max(1.0), "{what} is {found}, and not {expected}");
}
