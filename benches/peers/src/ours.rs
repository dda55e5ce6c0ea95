//! The work in bevy_kompute.

use bevy_kompute::{Manager, Result, kernels::Matmul, learn::*};

use crate::work::{Contender, EPSILON, Factors, LEARNING_RATE, Problem, repeat};

/// Unlike burn's, each step also draws and shuffles its batch, and checks the gradient's norm.
pub fn training(gpu: &Manager, problem: &Problem) -> Result<Contender> {
    let shape = problem.weights.architecture();
    let widths = [shape.inputs(), shape.outputs()];
    let dataset = Dataset::new(gpu, widths, &problem.inputs, &problem.targets)?;
    let adam = OptimizerSettings::adam(LEARNING_RATE).epsilon(EPSILON);
    let settings = TrainerSettings::new(Loss::Mse, adam).batch(problem.rows);
    let trainer = Trainer::new(&Network::new(gpu, &problem.weights)?, &dataset, settings)?;
    Ok(Box::new(move |steps| vec![trainer.train(steps as u32).expect("the steps run").loss]))
}

pub fn matmul(gpu: &Manager, Factors { side, values: [a, b] }: &Factors) -> Result<Contender> {
    let matrix = |values: &[f32]| gpu.tensor(values)?.reshape(&[*side, *side]);
    let (product, mut work, mut fetch) = (gpu.zeros(side * side)?, gpu.sequence(), gpu.sequence());
    work.record(Matmul::new(&matrix(a)?, &matrix(b)?, &product))?;
    fetch.download(&product)?;
    Ok(Box::new(move |runs| {
        (0..runs).try_for_each(|_| work.eval()).and_then(|()| fetch.eval()).expect("the work runs");
        product.read().expect("it has a host copy").to_vec()
    }))
}

/// Each run goes from inputs on the host to outputs on the host, as for entities.
pub fn inference(gpu: &Manager, problem: &Problem) -> Result<Contender> {
    let (rows, mut work) = (problem.inputs.clone(), gpu.sequence());
    let (inputs, outputs) = (gpu.zeros(rows.len())?, gpu.zeros(problem.targets.len())?);
    work.record(Network::new(gpu, &problem.weights)?.forward(&inputs, &outputs))?
        .download(&outputs)?;
    Ok(repeat(move || {
        inputs.write(&rows).and_then(|()| work.eval()).expect("the work runs");
        outputs.read().expect("it has a host copy").to_vec()
    }))
}
