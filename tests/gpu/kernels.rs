//! The building blocks, against plain CPU code.

mod compact;
mod grid;
mod matmul;
mod random;
mod reduce;
mod scan;
mod sort;

use std::fmt::Debug;

use bevy_kompute::prelude::*;

/// More than 65,535 workgroups of 128 invocations.
const HUGE: usize = 65_536 * 128 + 77;

/// The shortest lengths, and those around each of `boundaries`.
fn lengths_around(boundaries: &[usize]) -> impl Iterator<Item = usize> {
    (0..=5).chain(boundaries.iter().flat_map(|&boundary| boundary - 1..=boundary + 1))
}

fn random_words(seed: u64, len: usize) -> Vec<u32> {
    let mut words = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(bytemuck::cast_slice_mut(&mut words));
    words
}

fn run(gpu: &Manager, operation: impl Operation) {
    gpu.sequence().record(operation).unwrap().eval().unwrap();
}

fn record(gpu: &Manager, operation: impl Operation) -> bevy_kompute::Result<()> {
    gpu.sequence().record(operation).map(drop)
}

/// Gives a tensor a new length and new values.
fn replace<T: Element>(tensor: &Tensor<T>, values: &[T]) {
    tensor.resize(values.len()).unwrap();
    tensor.write(values).unwrap();
}

/// Like `assert_eq`, but shows only the first difference.
#[track_caller]
fn assert_same<T: PartialEq + Debug>(found: &[T], expected: &[T]) {
    assert_eq!(found.len(), expected.len());
    if found != expected {
        let index = found.iter().zip(expected).position(|(a, b)| a != b).unwrap();
        assert_eq!(found[index], expected[index], "at {index} of {}", found.len());
    }
}
