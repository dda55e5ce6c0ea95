use std::cmp::Ordering;

use bevy_kompute::{
    kernels::{Number, Reduce},
    prelude::*,
};

use super::{HUGE, lengths_around, random_words, record, replace, run};
use crate::support::{fetch, gpu, refused};

/// One recording of every reduction, into views at odd offsets.
struct Reductions<T: Number> {
    input: Tensor<T>,
    values: Tensor<T>,
    indices: Tensor<u32>,
    sequence: Sequence,
}

impl<T: Number> Reductions<T> {
    fn new(gpu: &Manager) -> Self {
        let (input, values) = (gpu.zeros(0).unwrap(), gpu.zeros(3).unwrap());
        let (indices, mut sequence) = (gpu.zeros(2).unwrap(), gpu.sequence());
        for (slot, reduce) in [Reduce::sum, Reduce::min, Reduce::max].iter().enumerate() {
            sequence.record(reduce(&input, &values.view(slot..=slot).unwrap())).unwrap();
        }
        for (slot, reduce) in [Reduce::argmin, Reduce::argmax].iter().enumerate() {
            sequence.record(reduce(&input, &indices.view(slot..=slot).unwrap())).unwrap();
        }
        sequence.download(&values).unwrap().download(&indices).unwrap();
        Self { input, values, indices, sequence }
    }

    /// The sum, minimum and maximum, and the indices of the last two.
    fn of(&mut self, numbers: &[T]) -> (Vec<T>, Vec<u32>) {
        replace(&self.input, numbers);
        self.sequence.eval().unwrap();
        (self.values.read().unwrap().to_vec(), self.indices.read().unwrap().to_vec())
    }
}

fn on_cpu<T: Number + PartialOrd>(numbers: &[T], add: fn(T, T) -> T) -> (Vec<T>, Vec<u32>) {
    let (mut sum, mut least, mut greatest) = (T::zeroed(), 0, 0);
    for (index, number) in numbers.iter().enumerate() {
        sum = add(sum, *number);
        if number.partial_cmp(&numbers[least]) == Some(Ordering::Less) {
            least = index;
        } else if *number > numbers[greatest] {
            greatest = index;
        }
    }
    (vec![sum, numbers[least], numbers[greatest]], vec![least as u32, greatest as u32])
}

#[test]
fn one_recording_reduces_every_length() {
    let gpu = gpu();
    let (mut unsigned, mut signed) = (Reductions::new(&gpu), Reductions::new(&gpu));
    let mut floats = Reductions::new(&gpu);
    for len in lengths_around(&[32, 512, 4096, 16_384, 131_072]).skip(1) {
        let words = random_words(len as u64, len);
        assert_eq!(unsigned.of(&words), on_cpu(&words, u32::wrapping_add), "{len}");
        let integers: &[i32] = bytemuck::cast_slice(&words);
        assert_eq!(signed.of(integers), on_cpu(integers, i32::wrapping_add), "{len}");
        // These add up exactly in any order, and have many ties.
        let quarters: Vec<_> = integers.iter().map(|i| (i % 100) as f32 / 4.0).collect();
        assert_eq!(floats.of(&quarters), on_cpu(&quarters, |a, b| a + b), "{len}");
    }
}

#[test]
fn millions_of_numbers_are_reduced() {
    let mut words = random_words(1, HUGE);
    words[HUGE - 1] = u32::MAX;
    assert_eq!(Reductions::new(&gpu()).of(&words), on_cpu(&words, u32::wrapping_add));
}

#[test]
fn no_numbers_give_the_identity_and_no_index() {
    let (gpu, none) = (gpu(), vec![u32::MAX; 2]);
    let mut unsigned = Reductions::new(&gpu);
    assert_eq!(unsigned.of(&[u32::MAX; 9]).1, [0, 0]);
    assert_eq!(unsigned.of(&[]), (vec![0, u32::MAX, 0], none.clone()));
    assert_eq!(Reductions::new(&gpu).of(&[]), (vec![0, i32::MAX, i32::MIN], none.clone()));
    assert_eq!(Reductions::new(&gpu).of(&[]), (vec![0.0, f32::INFINITY, -f32::INFINITY], none));
}

#[test]
fn extremes_skip_nan() {
    let mut floats = Reductions::new(&gpu());
    let (values, indices) = floats.of(&[f32::NAN, 2.0, -f32::NAN, -3.0, f32::NAN]);
    assert!(values[0].is_nan());
    assert_eq!((&values[1..], &indices[..]), (&[-3.0, 2.0][..], &[3, 1][..]));
    assert_eq!(floats.of(&[f32::NAN; 6]).1, [u32::MAX; 2]);
    assert_eq!(floats.of(&[f32::NAN, f32::INFINITY]).1, [1, 1]);
    assert_eq!(floats.of(&[0.0, -0.0]).1, [1, 0]);
}

#[test]
fn the_output_is_one_element_anywhere() {
    let gpu = gpu();
    let numbers = gpu.tensor(&[1_u32, 2, 3]).unwrap();
    refused(record(&gpu, Reduce::sum(&numbers, &numbers)), &["Reduce", "expected 1, found 3"]);
    run(&gpu, Reduce::sum(&numbers, &numbers.view(2..).unwrap()));
    assert_eq!(fetch(&gpu, &numbers), [1, 2, 6]);
}
