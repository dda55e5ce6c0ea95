//! Networks, against PyTorch's answers and plain CPU code.

mod examples;
mod files;
mod material;
mod models;
mod oracle;
mod reference;
mod shapes;
mod training;

use std::path::PathBuf;

use bevy_kompute::{learn::*, prelude::*};

use crate::support::fetch;

const BOTH: [Execution; 2] = [Execution::Fused, Execution::Layered];

fn fixture(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests", "fixtures", name].iter().collect()
}

fn seeded(sizes: &[usize], activation: Activation) -> Weights {
    Weights::seeded(&Architecture::new(sizes, activation).unwrap(), 1)
}

/// Numbers from -1 to 1.
fn noise(seed: u64, len: usize) -> Vec<f32> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| 2.0 * rng.f32() - 1.0).collect()
}

fn numbers_in(file: &[u8], name: &str) -> Vec<f32> {
    let file = safetensors::SafeTensors::deserialize(file).unwrap();
    bytemuck::pod_collect_to_vec(file.tensor(name).unwrap().data())
}

/// Fits a 3-9-2 network to a linear function, in batches that leave an epoch a remainder.
fn trainer_of(gpu: &Manager, seed: u64) -> bevy_kompute::Result<Trainer> {
    let inputs: Vec<_> = (0..150).map(|at| (at * at % 41) as f32 / 20.0 - 1.0).collect();
    let targets: Vec<_> = inputs.chunks(3).flat_map(|x| [x[0] - x[1], 0.5 * x[2]]).collect();
    let dataset = Dataset::new(gpu, [3, 2], &inputs, &targets)?;
    let weights = Weights::seeded(&Architecture::new(&[3, 9, 2], Activation::Relu)?, seed);
    let schedule = RateSchedule::Cosine { steps: 300, factor: 0.1 };
    let adam =
        OptimizerSettings::adamw(0.02, 0.01).max_gradient_norm(0.8).warm_up(3).schedule(schedule);
    let settings = TrainerSettings::new(Loss::Mse, adam).batch(16).seed(seed);
    Trainer::new(&Network::new(gpu, &weights)?, &dataset, settings)
}

fn run(gpu: &Manager, operation: impl Operation) {
    gpu.sequence().record(operation).unwrap().eval().unwrap();
}

fn outputs_of(gpu: &Manager, network: &Network, inputs: &[f32]) -> Vec<f32> {
    let shape = network.architecture();
    let outputs = gpu.zeros(inputs.len() / shape.inputs() * shape.outputs()).unwrap();
    run(gpu, network.forward(&gpu.tensor(inputs).unwrap(), &outputs));
    fetch(gpu, &outputs)
}

#[track_caller]
fn assert_close(what: &str, found: &[f32], expected: &[impl Into<f64> + Copy], tolerance: f64) {
    assert_eq!(found.len(), expected.len(), "{what}");
    for (at, (&found, &expected)) in found.iter().zip(expected).enumerate() {
        let expected: f64 = expected.into();
        let is_close = (f64::from(found) - expected).abs() <= tolerance;
        assert!(is_close, "{what}: element {at} is {found}, and should be {expected}");
    }
}
