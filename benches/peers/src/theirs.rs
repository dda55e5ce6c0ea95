//! The work in burn, on any of its back ends.

use burn::{
    backend::Autodiff,
    module::Param,
    nn::{
        Linear,
        loss::{MseLoss, Reduction},
    },
    optim::{AdamConfig, GradientsParams, Optimizer},
    prelude::*,
    tensor::activation::relu,
};

use crate::work::{Contender, EPSILON, Factors, LEARNING_RATE, Problem};

#[derive(Module, Debug)]
struct Perceptron<B: Backend> {
    layers: Vec<Linear<B>>,
}

fn tensor<B: Backend, const D: usize>(values: &[f32], shape: [usize; D]) -> Tensor<B, D> {
    Tensor::from_data(TensorData::new(values.to_vec(), shape), &Default::default())
}

fn rows<B: Backend>(values: &[f32], rows: usize) -> Tensor<B, 2> {
    tensor(values, [rows, values.len() / rows])
}

fn numbers<B: Backend, const D: usize>(tensor: Tensor<B, D>) -> Vec<f32> {
    tensor.into_data().to_vec().expect("the numbers are f32")
}

impl<B: Backend> Perceptron<B> {
    fn of(problem: &Problem) -> Self {
        let layer = |(index, pair): (usize, &[usize])| {
            let (layer, [inputs, outputs]) =
                (problem.weights.layer(index).unwrap(), [pair[0], pair[1]]);
            // burn keeps a row of weights for each input.
            let flipped = |at: usize| layer.weights[at % outputs * inputs + at / outputs];
            let weights: Vec<_> = (0..inputs * outputs).map(flipped).collect();
            Linear {
                weight: Param::from_tensor(rows(&weights, inputs)),
                bias: Some(Param::from_tensor(tensor(&layer.biases, [outputs]))),
            }
        };
        Self { layers: problem.sizes.windows(2).enumerate().map(layer).collect() }
    }

    fn forward(&self, inputs: Tensor<B, 2>) -> Tensor<B, 2> {
        let (last, hidden) = self.layers.split_last().expect("there is a layer");
        last.forward(hidden.iter().fold(inputs, |values, layer| relu(layer.forward(values))))
    }
}

pub fn training<B: Backend>(problem: &Problem) -> Contender {
    let mut kept = Some(Perceptron::<Autodiff<B>>::of(problem));
    let [inputs, targets] = [&problem.inputs, &problem.targets].map(|it| rows(it, problem.rows));
    let mut adam = AdamConfig::new().with_epsilon(EPSILON).init();
    Box::new(move |steps| {
        let (mut model, mut last_loss) = (kept.take().expect("it is put back"), None);
        for _ in 0..steps {
            let outputs = model.forward(inputs.clone());
            let loss = MseLoss::new().forward(outputs, targets.clone(), Reduction::Mean);
            let gradients = GradientsParams::from_grads(loss.backward(), &model);
            model = adam.step(LEARNING_RATE.into(), model, gradients);
            last_loss = Some(loss);
        }
        kept = Some(model);
        finish::<B>();
        numbers(last_loss.expect("there was a step"))
    })
}

pub fn matmul<B: Backend>(factors: &Factors) -> Contender {
    let [a, b] = factors.values.each_ref().map(|values| rows::<B>(values, factors.side));
    repeat(move || a.clone().matmul(b.clone()))
}

pub fn inference<B: Backend>(problem: &Problem) -> Contender {
    let (model, inputs) = (Perceptron::<B>::of(problem), rows(&problem.inputs, problem.rows));
    repeat(move || model.forward(inputs.clone()))
}

/// It waits for each result while it holds it, so that lazy fusion cannot drop the work.
fn repeat<B: Backend>(work: impl Fn() -> Tensor<B, 2> + 'static) -> Contender {
    Box::new(move |runs| {
        let results = (0..runs).map(|_| work()).inspect(|_| finish::<B>());
        numbers(results.last().expect("there was a run"))
    })
}

fn finish<B: Backend>() {
    B::sync(&Default::default()).expect("the device finishes");
}
