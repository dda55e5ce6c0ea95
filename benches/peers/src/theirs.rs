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

use crate::work::{Contender, EPSILON, Factors, LEARNING_RATE, Problem, repeat};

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

/// It waits for each product while it holds it, so that lazy fusion cannot drop the work.
pub fn matmul<B: Backend>(factors: &Factors) -> Contender {
    let [a, b] = factors.values.each_ref().map(|values| rows::<B>(values, factors.side));
    Box::new(move |runs| {
        let products = (0..runs).map(|_| a.clone().matmul(b.clone())).inspect(|_| finish::<B>());
        numbers(products.last().expect("there was a run"))
    })
}

pub fn inference<B: Backend>(problem: &Problem) -> Contender {
    let (model, inputs, count) =
        (Perceptron::<B>::of(problem), problem.inputs.clone(), problem.rows);
    repeat(move || numbers(model.forward(rows(&inputs, count))))
}

fn finish<B: Backend>() {
    B::sync(&Default::default()).expect("the device finishes");
}
