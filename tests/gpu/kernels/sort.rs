use std::cmp::Ordering;

use bevy_kompute::{
    kernels::{Number, Sort},
    prelude::*,
};

use super::{HUGE, assert_same, lengths_around, random_words, record, replace, run};
use crate::support::{fetch, gpu, refused};

fn indices(len: usize) -> Vec<u32> {
    (0..len as u32).collect()
}

/// The indices of `keys`, in the order of a stable sort.
fn stable_order<K>(keys: &[K], compare: impl Fn(&K, &K) -> Ordering) -> Vec<u32> {
    let mut order = indices(keys.len());
    order.sort_by(|&a, &b| compare(&keys[a as usize], &keys[b as usize]));
    order
}

fn pick<T: Copy>(values: &[T], order: &[u32]) -> Vec<T> {
    order.iter().map(|&index| values[index as usize]).collect()
}

#[test]
fn one_recording_sorts_every_length() {
    let gpu = gpu();
    let [alone, keys, values] = [(); 3].map(|()| gpu.zeros::<u32>(0).unwrap());
    let mut sort = gpu.sequence();
    sort.record(Sort::keys(&alone)).unwrap().record(Sort::pairs(&keys, &values)).unwrap();
    for len in lengths_around(&[128, 1408, 2048, 16_384]).chain([130_001]) {
        // Every digit varies, and long inputs have many equal keys.
        let words: Vec<_> = random_words(len as u64, len).iter().map(|w| w & 0x9314_2859).collect();
        replace(&alone, &words);
        replace(&keys, &words);
        replace(&values, &indices(len));
        sort.eval().unwrap();
        let order = stable_order(&words, u32::cmp);
        assert_same(&fetch(&gpu, &values), &order);
        assert_same(&fetch(&gpu, &keys), &pick(&words, &order));
        assert_same(&fetch(&gpu, &alone), &pick(&words, &order));
    }
}

fn check_order<K: Number>(gpu: &Manager, words: &[u32], compare: fn(&K, &K) -> Ordering) {
    let keys = gpu.tensor(words).unwrap();
    run(gpu, Sort::keys(&keys.cast::<K>().unwrap()));
    let order = stable_order(bytemuck::cast_slice(words), compare);
    assert_same(&fetch(gpu, &keys), &pick(words, &order));
}

#[test]
fn any_bits_sort_as_their_type() {
    let gpu = gpu();
    let mut words = random_words(3, 5000);
    let special = [0.0, -0.0, f32::INFINITY, f32::NEG_INFINITY, f32::NAN, -f32::NAN, 1e-42];
    words.extend(special.map(f32::to_bits).into_iter().chain([u32::MAX, u32::MAX >> 1]));
    check_order(&gpu, &words, u32::cmp);
    check_order(&gpu, &words, i32::cmp);
    check_order(&gpu, &words, f32::total_cmp);
    check_order(&gpu, &[u32::MAX; 3000], u32::cmp);
}

#[test]
fn higher_bits_are_kept_but_not_compared() {
    let gpu = gpu();
    let words = random_words(4, 3001);
    for bits in [0, 1, 4, 7, 8, 9, 17, 31] {
        let (keys, values) = (gpu.tensor(&words).unwrap(), gpu.tensor(&indices(3001)).unwrap());
        run(&gpu, Sort::pairs(&keys, &values).bits(bits));
        let order = stable_order(&words, |a, b| (a % (1 << bits)).cmp(&(b % (1 << bits))));
        assert_same(&fetch(&gpu, &values), &order);
        assert_same(&fetch(&gpu, &keys), &pick(&words, &order));
    }
}

#[test]
fn wide_values_move_with_their_keys() {
    let gpu = gpu();
    let (words, wide) = (random_words(5, 3001), random_words(6, 3 * 3001));
    let wide: &[[u32; 3]] = bytemuck::cast_slice(&wide);
    let (keys, values) = (gpu.tensor(&words).unwrap(), gpu.tensor(wide).unwrap());
    run(&gpu, Sort::pairs(&keys, &values));
    assert_same(&fetch(&gpu, &values), &pick(wide, &stable_order(&words, u32::cmp)));
}

#[test]
fn millions_of_keys_are_sorted() {
    let gpu = gpu();
    let words = random_words(7, HUGE);
    let keys = gpu.tensor(&words).unwrap();
    run(&gpu, Sort::keys(&keys).bits(4));
    let mut buckets = vec![Vec::new(); 16];
    words.iter().for_each(|&word| buckets[word as usize % 16].push(word));
    assert_same(&fetch(&gpu, &keys), &buckets.concat());
}

#[test]
fn a_sort_refuses_what_does_not_fit() {
    let gpu = gpu();
    let keys = gpu.zeros::<u32>(4).unwrap();
    let (short, narrow) = (gpu.zeros::<f32>(3).unwrap(), gpu.zeros::<u16>(4).unwrap());
    refused(record(&gpu, Sort::pairs(&keys, &short)), &["Sort", "4", "3"]);
    refused(record(&gpu, Sort::pairs(&keys, &narrow)), &["u16", "multiple of 4"]);
    refused(record(&gpu, Sort::pairs(&keys, &keys)), &["`keys` and `values` overlap"]);
    refused(record(&gpu, Sort::keys(&keys).bits(33)), &["33", "32"]);
}
