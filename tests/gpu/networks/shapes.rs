//! Any shape on either path, against the oracle.

use bevy_kompute::{learn::*, prelude::*};
use proptest::{
    collection::vec,
    test_runner::{Config, RngSeed, TestRunner},
};

use super::{
    BOTH, assert_close, noise,
    oracle::{Oracle, row_loss, row_loss_gradient},
    outputs_of, run, seeded,
};
use crate::support::{fetch, gpu};

/// Within 10⁻⁴ of the largest expected value, since a gradient may be far below 10⁻⁴ itself.
#[track_caller]
fn assert_near(what: &str, found: &[f32], expected: &[impl Into<f64> + Copy]) {
    let peak = expected.iter().fold(0.01, |peak: f64, &value| peak.max(value.into().abs()));
    assert_close(what, found, expected, 1e-4 * peak);
}

fn check_passes(gpu: &Manager, weights: &Weights, rows: usize) {
    let (shape, oracle) = (weights.architecture(), Oracle::new(weights));
    let (inputs, given) = (noise(1, rows * shape.inputs()), noise(2, rows * shape.outputs()));
    let expected = oracle.backward(&inputs, &given.iter().map(|&it| it.into()).collect::<Vec<_>>());
    for execution in BOTH {
        let network = Network::new(gpu, weights).unwrap().prefer(execution);
        let what = format!("{rows} rows of {shape}, {execution:?}");
        assert_near(&what, &outputs_of(gpu, &network, &inputs), &oracle.forward(&inputs));
        let [inputs, given] = [&inputs, &given].map(|values| gpu.tensor(values).unwrap());
        let gradients = gpu.tensor(&vec![f32::NAN; expected.len()]).unwrap();
        run(gpu, network.backward(&inputs, &given, &gradients));
        assert_near(&what, &fetch(gpu, &gradients), &expected);
    }
}

fn check_step(gpu: &Manager, weights: &Weights, rows: usize, loss: Loss) {
    let (shape, oracle) = (weights.architecture(), Oracle::new(weights));
    let inputs = noise(3, rows * shape.inputs());
    let targets: Vec<_> = noise(4, rows * shape.outputs()).into_iter().map(f32::abs).collect();
    let outputs = oracle.forward(&inputs);
    let pairs = || outputs.chunks(shape.outputs()).zip(targets.chunks(shape.outputs()));
    let mean = pairs().map(|(found, goal)| row_loss(loss, found, goal)).sum::<f64>() / rows as f64;
    let given = pairs().flat_map(|(found, goal)| row_loss_gradient(loss, found, goal));
    let expected = oracle.backward(&inputs, &given.map(|it| it / rows as f64).collect::<Vec<_>>());
    let dataset = Dataset::new(gpu, [shape.inputs(), shape.outputs()], &inputs, &targets).unwrap();
    for execution in BOTH {
        let network = Network::new(gpu, weights).unwrap().prefer(execution);
        let settings = TrainerSettings::new(loss, OptimizerSettings::sgd(0.5, 0.0)).batch(rows);
        let trainer = Trainer::new(&network, &dataset, settings).unwrap();
        let what = format!("{loss:?} of {rows} rows of {shape}, {execution:?}");
        assert_near(&what, &[trainer.train(1).unwrap().loss], &[mean]);
        assert_near(&what, &fetch(gpu, trainer.optimizer().gradients()), &expected);
        let moved =
            weights.parameters().iter().zip(&expected).map(|(old, slope)| old - 0.5 * slope);
        assert_near(&what, &network.parameters().read().unwrap(), &moved.collect::<Vec<_>>());
    }
}

/// Each activation and loss compiles kernels of its own, so each test keeps to one of each.
fn random_shapes(activation: Activation, loss: Loss, seed: u64) {
    let rng_seed = RngSeed::Fixed(seed);
    let config = Config { cases: 8, rng_seed, failure_persistence: None, ..Config::default() };
    let (gpu, cases) = (gpu(), (vec(1..75_usize, 1..5), 2..12_usize, 1..150_usize));
    let check = |(sizes, outputs, rows): (Vec<usize>, usize, usize)| {
        let weights = seeded(&[sizes, vec![outputs]].concat(), activation);
        check_passes(&gpu, &weights, rows);
        check_step(&gpu, &weights, rows, loss);
        Ok(())
    };
    TestRunner::new(config).run(&cases, check).unwrap();
}

#[test]
fn random_shapes_with_leaky_relu_and_huber_match_the_oracle() {
    random_shapes(Activation::LeakyRelu(0.2), Loss::Huber(0.4), 1);
}

#[test]
fn random_shapes_with_sigmoid_and_binary_cross_entropy_match_the_oracle() {
    random_shapes(Activation::Sigmoid, Loss::BinaryCrossEntropy, 2);
}

#[test]
fn random_shapes_with_silu_and_cross_entropy_match_the_oracle() {
    random_shapes(Activation::Silu, Loss::CrossEntropy, 3);
}

#[test]
fn extreme_shapes_match_the_oracle() {
    let (gpu, widest) = (gpu(), Architecture::MAX_WIDTH);
    let shapes: [(&[usize], usize); 7] = [
        (&[1, 1], 1),
        (&[5; 24], 9),
        (&[5; 40], 9),
        (&[4, 64, 64, 1], 300),
        (&[widest, 3, 1], 2),
        (&[2, widest, 1], 2),
        (&[1, 2, 1], 70_001),
    ];
    for (sizes, rows) in shapes {
        check_passes(&gpu, &seeded(sizes, Activation::Tanh), rows);
    }
    // More losses than one workgroup sums.
    check_step(&gpu, &seeded(&[1, 2, 1], Activation::Tanh), 17_001, Loss::BinaryCrossEntropy);
    check_passes(&gpu, &seeded(&[3, 2], Activation::Tanh), 0);

    // More rows than a forward pass keeps activations for at a time.
    let (weights, inputs) = (seeded(&[1, 4096, 1], Activation::Tanh), noise(5, 1100));
    let outputs = outputs_of(&gpu, &Network::new(&gpu, &weights).unwrap(), &inputs);
    assert_near("sliced rows", &outputs, &Oracle::new(&weights).forward(&inputs));
}

/// Weights for an encoding, in which a hash grid's features are large enough to matter.
fn encoded(inputs: usize, encoding: Encoding) -> Weights {
    let shape =
        Architecture::new(&[inputs, 9, 3], Activation::Tanh).unwrap().encoded(encoding).unwrap();
    Weights::from_parameters(&shape, &noise(6, shape.parameter_len())).unwrap()
}

const GRID: Encoding = Encoding::HashGrid { levels: 5, coarsest: 2, finest: 40, table_len: 128 };
const FREQUENCIES: Encoding = Encoding::Frequencies { octaves: 4 };

#[test]
fn encodings_and_the_grids_gradients_match_the_oracle() {
    let gpu = gpu();
    for weights in [encoded(3, FREQUENCIES), encoded(2, GRID), encoded(4, GRID)] {
        check_passes(&gpu, &weights, 131);
        check_step(&gpu, &weights, 131, Loss::BinaryCrossEntropy);
    }
}

#[test]
fn a_kernel_evaluates_several_networks_through_imports() {
    let gpu = gpu();
    let all =
        [seeded(&[3, 7, 10, 3], Activation::Sigmoid), encoded(3, FREQUENCIES), encoded(3, GRID)];
    let (names, inputs) = (["plain", "waves", "grid"], noise(7, 3 * 20));
    let mut source = Source::wgsl(
        "#import plain
         #import waves
         #import grid
         @group(0) @binding(0) var<storage> inputs: array<array<f32, plain::INPUTS>>;
         @group(0) @binding(1) var<storage, read_write> outputs: array<array<f32, 3>>;
         @compute @workgroup_size(20)
         fn main(@builtin(global_invocation_id) id: vec3u) {
             outputs[id.x] = plain::evaluate(inputs[id.x]);
             outputs[20u + id.x] = waves::evaluate(inputs[id.x]);
             outputs[40u + id.x] = grid::evaluate(inputs[id.x]);
         }",
    );
    for (binding, (name, weights)) in (2..).zip(names.into_iter().zip(&all)) {
        source = source.import(name, weights.architecture().wgsl(name, 0, binding).unwrap());
    }
    let outputs = gpu.zeros::<f32>(3 * inputs.len()).unwrap();
    let kernel = gpu.algorithm(source).unwrap();
    let mut dispatch =
        kernel.bind("inputs", &gpu.tensor(&inputs).unwrap()).bind("outputs", &outputs);
    for (name, weights) in names.into_iter().zip(&all) {
        let network = Network::new(&gpu, weights).unwrap();
        dispatch = dispatch.bind(format!("{name}_parameters"), network.parameters());
    }
    run(&gpu, dispatch.over(20_usize));
    let expected: Vec<_> = all.iter().flat_map(|it| Oracle::new(it).forward(&inputs)).collect();
    assert_near("imports", &fetch(&gpu, &outputs), &expected);
}
