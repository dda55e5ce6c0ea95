use bevy::prelude::*;
use bevy_kompute::{kernels::Random, prelude::*};

use super::{HUGE, assert_same, lengths_around, record, run};
use crate::support::{fetch, gpu, kernel, manager, refused, start, update_until};

const SEED: u64 = 0x0123_4567_89ab_cdef;

/// Counter, key and result of Threefry-2x32-20, from Random123's `kat_vectors`.
const KNOWN_ANSWERS: [[[u32; 2]; 3]; 3] = [
    [[0, 0], [0, 0], [0x6b20_0159, 0x99ba_4efe]],
    [[u32::MAX; 2], [u32::MAX; 2], [0x1cb9_96fc, 0xbb00_2be7]],
    [[0x243f_6a88, 0x85a3_08d3], [0x1319_8a2e, 0x0370_7344], [0xc492_3a9c, 0x483d_f7a0]],
];

fn threefry(counter: [u32; 2], key: [u32; 2]) -> [u32; 2] {
    let keys = [key[0], key[1], key[0] ^ key[1] ^ 0x1bd1_1bda];
    let [mut x, mut y] = [0, 1].map(|half| counter[half].wrapping_add(key[half]));
    for round in 1..=20 {
        x = x.wrapping_add(y);
        y = y.rotate_left([13, 15, 26, 6, 17, 29, 16, 24][(round - 1) % 8]) ^ x;
        if round % 4 == 0 {
            x = x.wrapping_add(keys[round / 4 % 3]);
            y = y.wrapping_add(keys[(round / 4 + 1) % 3]).wrapping_add(round as u32 / 4);
        }
    }
    [x, y]
}

/// The number that the generator of `index` gives after `drawn` others.
fn draw(stream: u32, counter: u32, index: usize, drawn: u32) -> u32 {
    let key = threefry([stream, counter], [SEED as u32, (SEED >> 32) as u32]);
    threefry([index as u32, drawn / 2], key)[drawn as usize % 2]
}

fn first_draws(stream: u32, counter: u32, len: usize) -> Vec<u32> {
    (0..len).map(|index| draw(stream, counter, index, 0)).collect()
}

#[test]
fn threefry_gives_the_published_answers() {
    let gpu = gpu();
    let declarations = "#import bevy_kompute::random::threefry
        @group(0) @binding(0) var<storage, read_write> rows: array<array<vec2u, 3>>;";
    let encrypt = kernel(declarations, "rows[i][2] = threefry(rows[i][0], rows[i][1]);");
    let rows = gpu.tensor(&KNOWN_ANSWERS.map(|[counter, key, _]| [counter, key, [0; 2]])).unwrap();
    run(&gpu, gpu.algorithm(encrypt).unwrap().arg(&rows));
    assert_eq!(fetch(&gpu, &rows), KNOWN_ANSWERS);
    assert!(KNOWN_ANSWERS.iter().all(|&[counter, key, result]| threefry(counter, key) == result));
}

#[test]
fn a_shader_draws_one_number_after_another() {
    let gpu = gpu();
    let declarations = "#import bevy_kompute::random::{Rng, next_u32, seed_rng}
        @group(0) @binding(0) var<storage, read_write> rows: array<array<u32, 5>>;";
    let body = "var rng: Rng = seed_rng(vec2u(0x89abcdefu, 0x01234567u), i, 3u);
        for (var n = 0; n < 5; n++) { rows[i][n] = next_u32(&rng); }";
    let rows = gpu.zeros::<[u32; 5]>(100).unwrap();
    run(&gpu, gpu.algorithm(kernel(declarations, body)).unwrap().arg(&rows));
    let expected = (0..100).map(|index| [0, 1, 2, 3, 4].map(|drawn| draw(3, 0, index, drawn)));
    assert_same(&fetch(&gpu, &rows), &expected.collect::<Vec<_>>());
}

#[test]
fn a_counter_gives_each_replay_fresh_numbers() {
    let gpu = gpu();
    let (bits, counters) = (gpu.zeros(0).unwrap(), gpu.zeros(2).unwrap());
    let mut fill = gpu.sequence();
    fill.record(Random::bits(&bits, SEED).stream(9).counter(&counters.view(1..).unwrap())).unwrap();
    for (counter, len) in (0..).zip(lengths_around(&[128, 1024])) {
        bits.resize(len).unwrap();
        fill.eval().unwrap();
        fill.eval().unwrap();
        assert_same(&fetch(&gpu, &bits), &first_draws(9, 2 * counter + 1, len));
        assert_eq!(fetch(&gpu, &counters), [0, 2 * counter + 2]);
    }
}

#[test]
fn millions_of_numbers_are_drawn() {
    let gpu = gpu();
    let bits = gpu.zeros(HUGE).unwrap();
    run(&gpu, Random::bits(&bits, SEED));
    let bits = fetch(&gpu, &bits);
    for index in (0..HUGE).step_by(127).chain(HUGE - 200..HUGE) {
        assert_eq!(bits[index], draw(0, 0, index, 0), "at {index}");
    }
}

#[test]
fn uniform_numbers_are_the_high_bits() {
    let gpu = gpu();
    let numbers = gpu.zeros(1000).unwrap();
    run(&gpu, Random::uniform(&numbers, SEED));
    let expected =
        first_draws(0, 0, 1000).into_iter().map(|bits| (bits >> 8) as f32 / 16_777_216.0);
    assert_same(&fetch(&gpu, &numbers), &expected.collect::<Vec<_>>());
}

#[test]
fn normal_numbers_follow_the_bell_curve() {
    const LEN: usize = 200_000;
    let gpu = gpu();
    let numbers = gpu.zeros(LEN).unwrap();
    run(&gpu, Random::normal(&numbers, SEED));
    let numbers = fetch(&gpu, &numbers);
    assert!(numbers.iter().all(|number| number.abs() < 6.0));
    let table = [(-3.0, 0.00135), (-1.0, 0.15866), (0.0, 0.5), (0.5, 0.69146), (2.0, 0.97725)];
    for (bound, expected) in table {
        let share = numbers.iter().filter(|&&number| number < bound).count() as f64 / LEN as f64;
        let deviation = (expected * (1.0 - expected) / LEN as f64).sqrt();
        assert!((share - expected).abs() < 4.0 * deviation, "{share} lie below {bound}");
    }
}

#[test]
fn a_counter_is_one_element_of_its_own() {
    let gpu = gpu();
    let bits = gpu.zeros(4).unwrap();
    let with = |counter| record(&gpu, Random::bits(&bits, 0).counter(&counter));
    refused(with(gpu.zeros(2).unwrap()), &["counter", "expected 1, found 2"]);
    refused(with(bits.view(3..).unwrap()), &["`counter` and `output` overlap"]);
}

#[test]
fn an_asset_imports_the_generator_with_no_set_up() {
    let folder = tempfile::tempdir().unwrap();
    let shader = "#import bevy_kompute::random::threefry
        @group(0) @binding(0) var<storage, read_write> block: vec2u;
        @compute @workgroup_size(1) fn main() { block = threefry(vec2u(), vec2u()); }";
    std::fs::write(folder.path().join("draw.wgsl"), shader).unwrap();
    let assets = AssetPlugin { file_path: folder.path().display().to_string(), ..default() };
    let mut app = App::new();
    app.add_plugins((MinimalPlugins, assets, KomputePlugin::default()));
    let mut app = start(app);
    let asset = AlgorithmAsset::new(app.world().resource::<AssetServer>().load("draw.wgsl"));
    let entity = app.world_mut().spawn(asset).id();
    update_until(&mut app, |world| world.get::<Algorithm>(entity).is_some());
    let gpu = manager(&app);
    let block = gpu.zeros::<[u32; 2]>(1).unwrap();
    run(&gpu, app.world().get::<Algorithm>(entity).unwrap().arg(&block));
    assert_eq!(fetch(&gpu, &block), [KNOWN_ANSWERS[0][2]]);
}
