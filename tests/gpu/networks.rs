//! Networks, against PyTorch's answers and plain CPU code.

mod oracle;
mod reference;
mod shapes;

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
