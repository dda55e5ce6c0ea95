//! Ten steps on one batch, as PyTorch took them.

use bevy_kompute::learn::*;

use super::{BOTH, assert_close, fixture, numbers_in, outputs_of};
use crate::support::{fetch, gpu};

const TOLERANCE: f64 = 1e-4;

fn matches_pytorch(name: &str, activation: Activation, loss: Loss, optimizer: OptimizerSettings) {
    let (gpu, bytes) = (gpu(), std::fs::read(fixture("pytorch").join(name)).unwrap());
    let numbers = |name| numbers_in(&bytes, name);
    let [before, gradient, after] = ["before", "gradient", "after"]
        .map(|prefix| Import::new(activation).prefix(prefix).read(&bytes).unwrap());
    let (shape, inputs) = (before.architecture(), numbers("x"));
    let (widths, rows) = ([shape.inputs(), shape.outputs()], inputs.len() / shape.inputs());
    let dataset = Dataset::new(&gpu, widths, &inputs, &numbers("y")).unwrap();
    for execution in BOTH {
        let close = |what, found: &[f32], expected: &[f32]| {
            assert_close(&format!("{execution:?} {what}"), found, expected, TOLERANCE);
        };
        let network = Network::new(&gpu, &before).unwrap().prefer(execution);
        assert_eq!(network.execution(rows), execution);
        close("outputs", &outputs_of(&gpu, &network, &inputs), &numbers("output"));

        let settings = TrainerSettings::new(loss, optimizer).batch(rows);
        let trainer = Trainer::new(&network, &dataset, settings).unwrap();
        let mut losses = vec![trainer.train(1).unwrap().loss];
        close("gradients", &fetch(&gpu, trainer.optimizer().gradients()), gradient.parameters());
        losses.extend((1..10).map(|_| trainer.train(1).unwrap().loss));
        close("losses", &losses, &numbers("losses"));
        close("weights", &network.parameters().read().unwrap(), after.parameters());
    }
}

#[test]
fn relu_mse_and_adam_match_pytorch() {
    let adam = OptimizerSettings::adam(0.01);
    matches_pytorch("relu_mse_adam.safetensors", Activation::Relu, Loss::Mse, adam);
}

#[test]
fn silu_cross_entropy_and_adamw_match_pytorch() {
    let (name, adamw) =
        ("silu_cross_entropy_adamw.safetensors", OptimizerSettings::adamw(0.003, 0.1));
    matches_pytorch(name, Activation::Silu, Loss::CrossEntropy, adamw);
}

#[test]
fn tanh_binary_cross_entropy_and_sgd_match_pytorch() {
    let sgd = OptimizerSettings::sgd(0.1, 0.9);
    matches_pytorch("tanh_bce_sgd.safetensors", Activation::Tanh, Loss::BinaryCrossEntropy, sgd);
}
