//! The work in bevy_kompute.

use bevy_kompute::{Manager, Operation, Result, Tensor, kernels::Matmul, learn::*};

use crate::work::{Contender, EPSILON, Factors, LEARNING_RATE, Problem};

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
    let product = gpu.zeros(side * side)?;
    repeat(gpu, Matmul::new(&matrix(a)?, &matrix(b)?, &product), product)
}

pub fn inference(gpu: &Manager, problem: &Problem) -> Result<Contender> {
    let (inputs, outputs) = (gpu.tensor(&problem.inputs)?, gpu.zeros(problem.targets.len())?);
    repeat(gpu, Network::new(gpu, &problem.weights)?.forward(&inputs, &outputs), outputs)
}

fn repeat(gpu: &Manager, operation: impl Operation, result: Tensor<f32>) -> Result<Contender> {
    let (mut work, mut fetch) = (gpu.sequence(), gpu.sequence());
    work.record(operation)?;
    fetch.download(&result)?;
    Ok(Box::new(move |runs| {
        (0..runs).try_for_each(|_| work.eval()).and_then(|()| fetch.eval()).expect("the work runs");
        result.read().expect("it has a host copy").to_vec()
    }))
}
