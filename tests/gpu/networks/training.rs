//! Optimizers, data sets, and what a whole run promises.

use std::f64::consts::PI;

use bevy_kompute::{Result, learn::*, prelude::*};

use super::{BOTH, assert_close, noise, run, seeded, trainer_of};
use crate::support::{fetch, gpu, kernel, refused};

#[test]
fn the_same_seeds_give_the_same_weights_and_others_do_not() -> Result<()> {
    let grid = Encoding::HashGrid { levels: 4, coarsest: 2, finest: 20, table_len: 64 };
    let (gpu, shape) = (gpu(), Architecture::new(&[2, 12, 2], Activation::Relu)?.encoded(grid)?);
    let dataset = Dataset::new(&gpu, [2, 2], &noise(1, 1400), &noise(2, 1400))?;
    for execution in BOTH {
        let train = |of_weights, of_order| {
            let network = Network::new(&gpu, &Weights::seeded(&shape, of_weights))?;
            let settings = TrainerSettings::new(Loss::Mse, OptimizerSettings::adam(0.01));
            let settings = settings.batch(300).seed(of_order);
            Trainer::new(&network.clone().prefer(execution), &dataset, settings)?.train(8)?;
            network.weights()
        };
        let first = train(1, 1)?;
        assert!(first == train(1, 1)? && first != train(2, 1)? && first != train(1, 1 << 32 | 1)?);
    }
    Ok(())
}

#[test]
fn a_replayed_step_learns_with_nothing_from_the_host() -> Result<()> {
    let gpu = gpu();
    let (trainer, mut step) = (trainer_of(&gpu, 1)?, gpu.sequence());
    let first = trainer.train(1)?;
    step.record(trainer.step())?;
    (0..3).try_for_each(|_| step.eval())?;
    let before = gpu.stats();
    (0..150).try_for_each(|_| step.eval())?;
    let moved =
        |it: bevy_kompute::Stats| [it.bytes_uploaded, it.bytes_downloaded, it.objects_created];
    assert_eq!(moved(gpu.stats()), moved(before));
    let last = trainer.train(0)?;
    assert!(last.steps == 154 && last.loss < first.loss / 20.0, "{first:?} {last:?}");
    Ok(())
}

#[test]
fn training_takes_at_most_twice_the_memory_that_it_must() -> Result<()> {
    let cases: [(&[usize], usize); 3] =
        [(&[8, 32, 32, 4], 64), (&[16, 64, 64, 4], 1024), (&[784, 128, 10], 128)];
    for (sizes, rows) in cases {
        let (gpu, widths) = (gpu(), [sizes[0], sizes[sizes.len() - 1]]);
        let before = gpu.stats().bytes_in_use;
        let [inputs, targets] = widths.map(|width| noise(1, rows * width));
        let dataset = Dataset::new(&gpu, widths, &inputs, &targets)?;
        let network = Network::new(&gpu, &seeded(sizes, Activation::Relu))?;
        let settings = TrainerSettings::new(Loss::Mse, OptimizerSettings::adam(0.01)).batch(rows);
        let trainer = Trainer::new(&network, &dataset, settings)?;
        trainer.train(1)?;
        let used = (gpu.stats().bytes_in_use - before) as usize;
        let parameters: usize = sizes.windows(2).map(|pair| (pair[0] + 1) * pair[1]).sum();
        let activations = rows * sizes[1..].iter().sum::<usize>();
        let needed = 4 * (3 * parameters + inputs.len() + targets.len() + activations);
        assert!(used <= 2 * needed, "{sizes:?} needs {needed}:\n{}", gpu.memory_report());
    }
    Ok(())
}

#[test]
fn a_loss_kernel_of_the_users_trains_as_the_built_in_one_does() -> Result<()> {
    let (gpu, rows) = (gpu(), 16);
    let (built_in, own) = (trainer_of(&gpu, 1)?, trainer_of(&gpu, 1)?);
    let (network, optimizer) = (own.network(), own.optimizer());
    let mse = gpu.algorithm(kernel(
        "@group(0) @binding(0) var<storage, read_write> outputs: array<f32>;
         @group(0) @binding(1) var<storage> targets: array<f32>;",
        "outputs[i] = 2.0 * (outputs[i] - targets[i]) / f32(arrayLength(&outputs));",
    ))?;
    let [inputs, targets, outputs] = [3, 2, 2].map(|width| gpu.zeros(rows * width).unwrap());
    let mut step = gpu.sequence();
    step.record(own.dataset().batch(optimizer, 1, &inputs, &targets))?
        .record(network.forward(&inputs, &outputs))?
        .dispatch(mse.arg(&outputs).arg(&targets))?
        .record(network.backward(&inputs, &outputs, optimizer.gradients()))?
        .record(optimizer.step())?;
    (0..12).try_for_each(|_| step.eval())?;
    built_in.train(12)?;
    let expected = built_in.network().parameters().read()?;
    assert_close("weights", &fetch(&gpu, network.parameters()), &expected, 1e-5);
    Ok(())
}

/// Steps an optimizer of `len` zeros through `gradients`, and gives its parameters and its progress
/// after each.
fn steps_of(
    gpu: &Manager,
    settings: OptimizerSettings,
    gradients: &[Vec<f32>],
) -> Result<Vec<(Vec<f32>, Progress)>> {
    let parameters = gpu.zeros(gradients[0].len())?;
    let (optimizer, mut step) = (Optimizer::new(gpu, &parameters, settings)?, gpu.sequence());
    step.record(optimizer.step())?.record(optimizer.download())?;
    let take = |gradient: &Vec<f32>| {
        optimizer.gradients().write(gradient)?;
        step.eval()?;
        Ok((parameters.read()?.to_vec(), optimizer.progress()))
    };
    gradients.iter().map(take).collect()
}

#[test]
fn clipping_scales_the_whole_gradient_and_only_when_it_is_too_long() -> Result<()> {
    let (gpu, gradient) = (gpu(), noise(1, 70_004));
    let norm = gradient.iter().map(|&it| f64::from(it).powi(2)).sum::<f64>().sqrt();
    for most in [3.0, 1000.0] {
        let settings = OptimizerSettings::sgd(1.0, 0.0).max_gradient_norm(most);
        let (moved, progress) = &steps_of(&gpu, settings, std::slice::from_ref(&gradient))?[0];
        let scale = (f64::from(most) / norm).min(1.0);
        let expected: Vec<_> = gradient.iter().map(|&it| -scale * f64::from(it)).collect();
        assert_close("parameters", moved, &expected, 1e-5 * scale);
        assert_close("norm", &[progress.gradient_norm], &[norm], 1e-2);
    }
    Ok(())
}

#[test]
fn each_schedule_follows_its_curve_after_the_warm_up() -> Result<()> {
    let (gpu, steps, factor) = (gpu(), 6, 0.25);
    let curves: [(RateSchedule, fn(f64) -> f64); 4] = [
        (RateSchedule::Constant, |_| 1.0),
        (RateSchedule::Linear { steps, factor }, |along| 1.0 - 0.75 * along.min(1.0)),
        (RateSchedule::Cosine { steps, factor }, |along| {
            0.625 + 0.375 * (PI * along.min(1.0)).cos()
        }),
        (RateSchedule::Exponential { steps, factor }, |along| 0.25_f64.powf(along)),
    ];
    for (schedule, curve) in curves {
        let settings = OptimizerSettings::sgd(2.0, 0.0).warm_up(4).schedule(schedule);
        let after = (0..10).map(|step| 2.0 * curve(f64::from(step) / 6.0));
        let (rates, mut total) = ([0.5, 1.0, 1.5, 2.0].into_iter().chain(after), 0.0);
        for ((moved, progress), rate) in
            steps_of(&gpu, settings, &vec![vec![-1.0; 4]; 14])?.into_iter().zip(rates)
        {
            total += rate;
            let found = [progress.learning_rate, moved[3]];
            assert_close(&format!("{schedule:?}"), &found, &[rate, total], 1e-3);
        }
    }
    Ok(())
}

#[test]
fn a_step_that_is_not_finite_is_counted_and_leaves_no_trace() -> Result<()> {
    let (gpu, sound) = (gpu(), [noise(1, 5000), noise(2, 5000)]);
    let spoiled = |at: usize, value| [&sound[0][..at], &[value], &sound[0][at + 1..]].concat();
    let mixed = [
        spoiled(0, f32::NAN),
        sound[0].clone(),
        spoiled(4999, f32::INFINITY),
        spoiled(2345, f32::NEG_INFINITY),
        spoiled(7, f32::MAX),
        sound[1].clone(),
    ];
    for settings in [
        OptimizerSettings::adamw(0.1, 0.1).max_gradient_norm(1.0),
        OptimizerSettings::sgd(0.1, 0.9),
    ] {
        let (weights, progress) = steps_of(&gpu, settings, &mixed)?.remove(5);
        assert_eq!((progress.steps, progress.skipped), (2, 4));
        assert!(weights == steps_of(&gpu, settings, &sound)?[1].0 && weights[0] != 0.0);
    }
    Ok(())
}

#[test]
fn a_sample_that_overflows_spoils_neither_layers_nor_grid() -> Result<()> {
    let grid = Encoding::HashGrid { levels: 4, coarsest: 2, finest: 20, table_len: 64 };
    let (gpu, shape) = (gpu(), Architecture::new(&[2, 12, 2], Activation::Relu)?.encoded(grid)?);
    let weights = Weights::seeded(&shape, 1);
    let dataset = Dataset::new(&gpu, [2, 2], &[0.3, 0.6], &[f32::MAX, 0.0])?;
    for execution in BOTH {
        let network = Network::new(&gpu, &weights)?.prefer(execution);
        let settings = TrainerSettings::new(Loss::Mse, OptimizerSettings::adam(0.01)).batch(1);
        let progress = Trainer::new(&network, &dataset, settings)?.train(3)?;
        assert!((progress.steps, progress.skipped) == (0, 3) && network.weights()? == weights);
    }
    Ok(())
}

/// The inputs and targets of each of `count` batches.
fn batches(gpu: &Manager, dataset: &Dataset, lens: [usize; 2], count: usize) -> Vec<[Vec<f32>; 2]> {
    let optimizer =
        Optimizer::new(gpu, &gpu.zeros(4).unwrap(), OptimizerSettings::adam(0.0)).unwrap();
    let tensors = lens.map(|len| gpu.zeros(len).unwrap());
    let draw = |_| {
        run(gpu, dataset.batch(&optimizer, 9, &tensors[0], &tensors[1]));
        run(gpu, optimizer.step());
        tensors.each_ref().map(|tensor| fetch(gpu, tensor))
    };
    (0..count).map(draw).collect()
}

#[test]
fn each_epoch_has_every_sample_once_in_an_order_of_its_own() -> Result<()> {
    let gpu = gpu();
    for (len, rows) in [(1, 1), (2, 1), (17, 17), (260, 52), (4097, 4097)] {
        let numbers: Vec<_> = (0..len).map(|number| number as f32).collect();
        let negated: Vec<_> = numbers.iter().map(|number| -number).collect();
        let dataset = Dataset::new(&gpu, [1, 1], &numbers, &negated)?;
        let drawn = batches(&gpu, &dataset, [rows; 2], 2 * len / rows);
        assert!(drawn.iter().all(|[x, y]| x.iter().zip(y).all(|(x, y)| *x == -y)));
        let order: Vec<_> = drawn.into_iter().flat_map(|[inputs, _]| inputs).collect();
        for epoch in order.chunks(len) {
            let mut sorted = epoch.to_vec();
            sorted.sort_by(f32::total_cmp);
            assert_eq!(sorted, numbers);
            // In a random order, neighbors are a third of the length apart on average.
            let gaps: f32 = epoch.windows(2).map(|pair| (pair[0] - pair[1]).abs()).sum();
            assert!(len < 100 || (gaps / (len * len) as f32 - 1.0 / 3.0).abs() < 0.05);
        }
        assert!(len < 10 || order[..len] != order[len..]);
    }
    Ok(())
}

#[test]
fn bytes_are_scaled_and_labels_become_one_hot_rows() -> Result<()> {
    let (gpu, bytes) = (gpu(), [0, 51, 102, 153, 255]);
    let dataset = Dataset::new(&gpu, [5, 6], Inputs::Bytes(&bytes), Targets::Labels(&[4]))?;
    let [inputs, targets] = &batches(&gpu, &dataset, [10, 12], 1)[0];
    assert_close("inputs", inputs, &[0.0, 0.2, 0.4, 0.6, 1.0].repeat(2), 1e-6);
    assert_eq!(*targets, [0.0, 0.0, 0.0, 0.0, 1.0, 0.0].repeat(2));
    Ok(())
}

#[test]
fn a_ring_holds_its_latest_samples_and_uploads_only_the_new_ones() -> Result<()> {
    let (gpu, mut rng) = (gpu(), fastrand::Rng::with_seed(3));
    let (ring, mut all) = (Dataset::ring(&gpu, [1, 1], 40)?, Vec::new());
    for round in 0..25 {
        let count = if round == 20 { 95 } else { rng.usize(1..12) };
        let new: Vec<_> = (all.len()..all.len() + count).map(|number| number as f32).collect();
        ring.add_samples(&new, &new)?;
        all.extend(new);
        let latest = &all[all.len().saturating_sub(40)..];
        let [mut held, _] = batches(&gpu, &ring, [ring.len(); 2], 1).remove(0);
        held.sort_by(f32::total_cmp);
        assert_eq!(held, latest);
    }

    let ring = Dataset::ring(&gpu, [3, 2], 100_000)?;
    let settings = TrainerSettings::new(Loss::Mse, OptimizerSettings::adam(0.01));
    let network = Network::new(&gpu, &seeded(&[3, 9, 2], Activation::Relu))?;
    let (trainer, mut step) = (Trainer::new(&network, &ring, settings)?, gpu.sequence());
    step.record(trainer.step())?.eval()?;
    ring.add_samples(&[1.0; 3], &[1.0; 2])?;
    step.eval()?;
    let before = gpu.stats().bytes_uploaded;
    ring.add_samples(&[2.0; 3], &[2.0; 2])?;
    step.eval()?;
    assert_eq!((gpu.stats().bytes_uploaded - before, trainer.train(0)?.steps), (4 * (5 + 1), 2));
    Ok(())
}

#[test]
fn shapes_that_do_not_fit_are_both_named_and_change_nothing() -> Result<()> {
    let gpu = gpu();
    let (trainer, zeros) = (trainer_of(&gpu, 1)?, |len| gpu.zeros::<f32>(len).unwrap());
    let (network, before) = (trainer.network(), trainer.checkpoint()?);
    let forward = |a: Tensor<f32>, b| gpu.sequence().record(network.forward(&a, &b)).map(drop);
    refused(forward(zeros(7), zeros(4)), &["[rows, 3]", "[7]"]);
    refused(forward(zeros(6).reshape(&[3, 2])?, zeros(4)), &["[rows, 3]", "[3, 2]"]);
    refused(forward(zeros(6), zeros(6)), &["[2, 2]", "[3, 2]"]);
    let both = zeros(6);
    refused(forward(both.clone(), both.view(..4)?), &["overlap"]);
    let backward = network.backward(&zeros(6), &zeros(4), &zeros(8));
    refused(gpu.sequence().record(backward), &["gradients", "expected 112, found 8"]);

    let other = seeded(&[3, 10, 2], Activation::Relu);
    refused(network.set_weights(&other), &["3-9-2", "3-10-2"]);
    let settings = TrainerSettings::new(Loss::Mse, OptimizerSettings::sgd(0.1, 0.0));
    let with = |network, dataset| Trainer::new(network, dataset, settings);
    let wider = Network::new(&gpu, &other)?;
    refused(trainer.restore(&with(&wider, trainer.dataset())?.checkpoint()?), &["3-9-2", "3-10-2"]);
    let twin = Network::new(&gpu, &Weights::seeded(network.architecture(), 8))?;
    refused(trainer.restore(&with(&twin, trainer.dataset())?.checkpoint()?), &["adam", "sgd"]);
    refused(with(network, &Dataset::ring(&gpu, [4, 2], 5)?), &["3-9-2", "4 inputs and 2 targets"]);
    trainer.train(0)?;
    assert!(trainer.checkpoint()? == before);
    Ok(())
}

#[test]
fn bad_samples_are_refused_and_none_is_added() -> Result<()> {
    let gpu = gpu();
    refused(Dataset::new(&gpu, [2, 3], &[], &[]), &["empty"]);
    let (ring, labels) = (Dataset::ring(&gpu, [2, 3], 9)?, Targets::Labels);
    let network = Network::new(&gpu, &seeded(&[2, 3], Activation::Relu))?;
    let settings = TrainerSettings::new(Loss::CrossEntropy, OptimizerSettings::adam(0.1));
    refused(Trainer::new(&network, &ring, settings)?.train(1), &["empty"]);
    refused(ring.add_samples(&[0.0; 4], labels(&[0, 3])), &["sample 1 is 3", "0 to 2"]);
    refused(ring.add_samples(&[0.0; 3], labels(&[0])), &["2 inputs", "3 are not whole"]);
    refused(ring.add_samples(&[0.0; 4], &[0.0; 3]), &["[2, 2]", "[2, 3]", "are 3"]);
    refused(ring.add_samples(&[0.0, f32::NAN], labels(&[0])), &["input 1 of sample 0", "NaN"]);
    refused(ring.add_samples(&[0.0; 2], &[0.0, 2.0, 0.0]), &["is 2", "Targets::Labels"]);
    assert!(ring.is_empty());
    ring.add_samples(&[0.0; 2], labels(&[2]))?;
    refused(
        ring.add_samples(Inputs::Bytes(&[0; 2]), labels(&[2])),
        &["values as inputs", "bytes as inputs"],
    );
    assert_eq!(ring.len(), 1);
    refused(
        Dataset::ring(&gpu, [2, 3], usize::MAX)?.add_samples(&[0.0; 2], &[0.0; 3]),
        &["keep fewer"],
    );
    Ok(())
}

#[test]
fn settings_and_sizes_out_of_range_are_refused() -> Result<()> {
    let gpu = gpu();
    let (trainer, adam) = (trainer_of(&gpu, 1)?, OptimizerSettings::adam(0.1));
    let never = RateSchedule::Linear { steps: 0, factor: 0.0 };
    for (settings, word) in [
        (TrainerSettings::new(Loss::Mse, OptimizerSettings::adam(f32::NAN)), "learning rate"),
        (TrainerSettings::new(Loss::Mse, OptimizerSettings::sgd(0.1, 1.0)), "momentum"),
        (TrainerSettings::new(Loss::Mse, adam.max_gradient_norm(-1.0)), "clipping"),
        (TrainerSettings::new(Loss::Mse, adam.schedule(never)), "number of steps"),
        (TrainerSettings::new(Loss::Mse, adam).batch(0), "batch"),
        (TrainerSettings::new(Loss::Huber(0.0), adam), "delta"),
        (TrainerSettings::new(Loss::BinaryCrossEntropy, adam), "from 0 to 1"),
    ] {
        refused(Trainer::new(trainer.network(), trainer.dataset(), settings), &[word]);
    }
    let shape = |sizes: &[usize]| Architecture::new(sizes, Activation::Relu);
    refused(shape(&[600, 600])?.wgsl("brain", 0, 0), &["360600", "262144", "forward"]);
    refused(shape(&[1, 1])?.wgsl("my brain", 0, 0), &["`my brain`"]);
    refused(shape(&[4]), &["given 1"]);
    refused(shape(&[4, 0, 1]), &["one is 0"]);
    refused(shape(&[usize::MAX, 1]), &["32768"]);
    refused(shape(&[30_000; 3]), &["parameters", "the most"]);
    let grid = Encoding::HashGrid { levels: 32, coarsest: 9, finest: 1 << 20, table_len: 1 << 24 };
    refused(shape(&[5, 1])?.encoded(grid), &["5 inputs"]);
    refused(shape(&[4, 1])?.encoded(grid), &["parameters", "the most"]);
    Ok(())
}
