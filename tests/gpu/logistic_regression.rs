//! Logistic regression against Kompute, PyTorch, and plain `f64` code.

use bevy::prelude::*;
use bevy_kompute::{learn::LogisticRegression, prelude::*};

use crate::support::*;

/// The weights, the bias and the accuracy after 100 steps, from Kompute 0.9.0.
pub const KOMPUTE: [f32; 4] = [0.000_326_907, 1.587_459, -0.794_009, 1.0];
/// The same after 500 steps on the standardised iris petals, from PyTorch 1.13.
pub const IRIS: [f32; 4] = [2.352_719, 2.571_504, 0.164_356, 0.94];

const FIVE_INPUTS: [f32; 10] = [0.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 1.0, 1.0, 1.0];
const FIVE_LABELS: [f32; 5] = [0.0, 0.0, 0.0, 1.0, 1.0];

#[track_caller]
pub fn assert_close(found: &[f32], expected: &[f32]) {
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        assert!((found - expected).abs() < 1e-4, "{found} is not {expected}");
    }
}

fn summary(model: &LogisticRegression) -> Vec<f32> {
    let parameters = model.parameters();
    [parameters.weights(), &[parameters.bias(), parameters.accuracy().unwrap()]].concat()
}

#[test]
fn it_matches_kompute_and_pytorch() -> Result {
    let gpu = gpu();
    let mut model = LogisticRegression::new(&gpu, 2)?;
    model.add_samples(&FIVE_INPUTS, &FIVE_LABELS)?;
    model.train(100)?;
    assert_close(&summary(&model), &KOMPUTE);

    let parse = |line: &str| line.split(',').map(|field| field.parse().unwrap()).collect();
    let rows: Vec<Vec<f32>> =
        include_str!("../../assets/data/iris_petals.csv").lines().skip(1).map(parse).collect();
    let mean = |of: &dyn Fn(&[f32]) -> f32| rows.iter().map(|row| of(row)).sum::<f32>() / 100.0;
    let scaled = |row: &[f32], column: usize| {
        let centre = mean(&|row| row[column]);
        (row[column] - centre) / mean(&|row| (row[column] - centre).powi(2)).sqrt()
    };
    model.clear_samples()?;
    model.set_parameters(&[0.001; 2], 0.0)?;
    for row in &rows {
        model.add_samples(&[scaled(row, 0), scaled(row, 1)], &row[2..])?;
    }
    model.train(500)?;
    assert_close(&summary(&model), &IRIS);
    assert_eq!(model.parameters().steps(), 500);
    Ok(())
}

/// The weights and the bias after `steps`, each sample's probability, and the loss.
fn on_the_cpu(inputs: &[f32], labels: &[f32], rate: f64, steps: u32) -> (Vec<f32>, Vec<f32>, f32) {
    let (features, count) = (inputs.len() / labels.len(), labels.len() as f64);
    let rows = || inputs.chunks(features).map(|row| row.iter().map(|&x| f64::from(x)).chain([1.0]));
    let predict = |model: &[f64]| -> Vec<f64> {
        rows()
            .map(|row| 1.0 / (1.0 + (-row.zip(model).map(|(x, w)| x * w).sum::<f64>()).exp()))
            .collect()
    };
    let mut model = [vec![0.001; features], vec![0.0]].concat();
    for _ in 0..steps {
        for ((row, p), &y) in rows().zip(predict(&model)).zip(labels) {
            row.zip(&mut model).for_each(|(x, w)| *w -= rate * (p - f64::from(y)) * x / count);
        }
    }
    let probabilities = predict(&model);
    let likelihood =
        |(p, &y): (&f64, &f32)| f64::from(y) * p.ln() + f64::from(1.0 - y) * (1.0 - p).ln();
    let loss = -probabilities.iter().zip(labels).map(likelihood).sum::<f64>() / count;
    let narrow = |values: Vec<f64>| values.into_iter().map(|value| value as f32).collect();
    (narrow(model), narrow(probabilities), loss as f32)
}

#[test]
fn any_shape_matches_plain_code() -> Result {
    let (gpu, mut rng) = (gpu(), fastrand::Rng::with_seed(7));
    let random = [(); 8].map(|()| (rng.usize(1..150), rng.usize(1..300)));
    // The last two would pass a software driver's limit on loops, if one invocation did the sum.
    for (features, samples) in
        [(1, 1), (61, 64), (62, 65), (70_000, 3), (1, 200_000)].into_iter().chain(random)
    {
        let scale = (features as f32).sqrt().recip();
        let inputs: Vec<_> =
            (0..features * samples).map(|_| (rng.f32() - 0.4) * 4.0 * scale).collect();
        let labels: Vec<_> = inputs
            .chunks(features)
            .map(|row| if row[0] > 0.0 { 1.0 } else { rng.f32() / 4.0 })
            .collect();
        let mut model = LogisticRegression::new(&gpu, features)?;
        model.add_samples(&inputs, &labels)?;
        model.set_learning_rate(0.5)?;
        let predicted = gpu.zeros(samples)?;
        gpu.sequence()
            .record(model.steps(3))?
            .record(model.prediction(&gpu.tensor(&inputs)?, &predicted))?
            .eval()?;

        let (expected, probabilities, loss) = on_the_cpu(&inputs, &labels, 0.5, 3);
        let parameters = model.parameters();
        assert_close(&[parameters.weights(), &[parameters.bias()]].concat(), &expected);
        assert_close(&fetch(&gpu, &predicted), &probabilities);
        assert_close(
            &[parameters.loss().unwrap(), parameters.predict(&inputs[..features])?],
            &[loss, probabilities[0]],
        );
    }
    Ok(())
}

#[test]
fn it_stays_finite_on_extreme_logits() -> Result {
    let gpu = gpu();
    for size in [1e4, 1e20, f32::MAX] {
        let mut model = LogisticRegression::new(&gpu, 2)?;
        model.add_samples(
            &[size, -size, -size, size, size, size, size, size],
            &[0.0, 1.0, 0.0, 1.0],
        )?;
        model.set_parameters(&[size, -size], 0.0)?;
        model.train(10)?;
        let parameters = model.parameters();
        let others = [parameters.loss().unwrap(), parameters.predict(&[size, -size])?];
        assert!(
            summary(&model).iter().chain(&others).all(|value| value.is_finite()),
            "{parameters:?}"
        );
    }
    // A sample that is wrong by a logit of 1,000 has a loss of 1,000.
    let mut model = LogisticRegression::new(&gpu, 1)?;
    model.add_samples(&[1.0], &[0.0])?;
    model.set_parameters(&[1000.0], 0.0)?;
    model.train(0)?;
    assert_eq!(model.parameters().loss(), Some(1000.0));
    Ok(())
}

#[test]
fn bad_data_is_refused_and_the_model_is_unharmed() -> Result {
    let gpu = gpu();
    refused(LogisticRegression::new(&gpu, 0), &["features", "0"]);
    let mut model = LogisticRegression::new(&gpu, 2)?;
    model.train(5)?;
    model.add_samples(&FIVE_INPUTS, &FIVE_LABELS)?;
    refused(model.add_samples(&[1.0; 3], &[0.0, 1.0]), &["lengths differ", "expected 4, found 3"]);
    refused(
        model.add_samples(&[1.0, 1.0, 1.0, f32::NAN], &[0.0, 1.0]),
        &["feature 1 of sample 1", "NaN"],
    );
    refused(model.add_samples(&[1.0, f32::INFINITY], &[0.0]), &["inf"]);
    refused(model.add_samples(&[1.0; 2], &[f32::NAN]), &["label", "NaN"]);
    refused(model.add_samples(&[1.0; 2], &[-1.0]), &["label", "-1"]);
    refused(model.set_learning_rate(f32::NAN), &["rate", "NaN"]);
    refused(model.set_parameters(&[1.0], 0.0), &["expected 2, found 1"]);
    refused(gpu.sequence().record(model.steps(u32::MAX)), &["MAX_STEPS"]);
    refused(model.parameters().predict(&[1.0]), &["expected 2, found 1"]);
    model.train(100)?;
    assert_close(&summary(&model), &KOMPUTE);
    Ok(())
}

#[test]
fn a_component_trains_each_frame_and_takes_new_samples() -> Result {
    #[derive(Resource, Default)]
    struct Steps(Vec<u32>);
    let mut app = engine_app(true);
    let mut model = LogisticRegression::new(&manager(&app), 2)?;
    model.add_samples(&FIVE_INPUTS, &FIVE_LABELS)?;
    let entity =
        app.world_mut().spawn((model.job()?.steps(100).max_steps_per_frame(30), model)).id();
    let note = |model: Single<&LogisticRegression, Changed<LogisticRegression>>,
                mut steps: ResMut<Steps>| {
        steps.0.push(model.parameters().steps());
    };
    app.init_resource::<Steps>().add_systems(Update, note);
    app.insert_resource(JobBudget::new(PATIENCE));
    (0..12).for_each(|_| frame(&mut app));
    assert_eq!(app.world().resource::<Steps>().0, [0, 1, 2, 6, 22, 52, 82, 100]);
    let mut model = app.world_mut().get_mut::<LogisticRegression>(entity).unwrap();
    assert_close(&summary(&model), &KOMPUTE);

    assert!(model.parameters().predict(&[-3.0, 0.0])? < 0.5);
    model.add_samples(&[-3.0, 0.0], &[1.0])?;
    app.world_mut().get_mut::<Job>(entity).unwrap().set_steps(None);
    update_until(&mut app, |world| {
        world.get::<LogisticRegression>(entity).unwrap().parameters().predict(&[-3.0, 0.0]).unwrap()
            > 0.8
    });
    Ok(())
}

#[test]
fn a_model_spawned_alone_gets_a_job_that_waits_for_samples() -> Result {
    let mut app = minimal_app(KomputePlugin::default());
    let model = LogisticRegression::new(&manager(&app), 2)?;
    let entity = app.world_mut().spawn(model).id();
    (0..5).for_each(|_| frame(&mut app));
    let mut entity = app.world_mut().entity_mut(entity);
    entity.get_mut::<LogisticRegression>().unwrap().add_samples(&FIVE_INPUTS, &FIVE_LABELS)?;
    entity.get_mut::<Job>().unwrap().set_steps(Some(100));
    let entity = entity.id();
    update_until(&mut app, |world| {
        matches!(world.get::<Job>(entity).unwrap().state(), JobState::Finished)
    });
    assert_close(&summary(app.world().get(entity).unwrap()), &KOMPUTE);
    Ok(())
}
