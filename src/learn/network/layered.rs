//! Runs a network as one matrix product after another.

use super::{
    Network,
    passes::{Objective, Pass},
};
use crate::{
    Dispatch, Recorder, Result, Tensor,
    kernels::{
        joined::wgsl,
        matmul::{Matrix, Operand, Product},
    },
    learn::{Activation, architecture::LayerLayout, tuning::Tuning},
};

/// The fewest rows that are worth a part of their own.
const ROWS_A_PART: usize = 64;

/// What a hidden layer leaves for the next, and for the way back.
struct Hidden {
    values: Matrix,
    sums: Option<Tensor<f32>>,
}

/// A layer's gradient is a small product of great depth. This is how many parts its rows are
/// divided into, so that it fills the device.
pub(super) fn parts(network: &Network, rows: usize) -> usize {
    let tiles = network.architecture.grid().start.div_ceil(64 * 64);
    let wanted = Tuning::of(&network.gpu).busy_groups.div_ceil(tiles);
    wanted.min(rows / ROWS_A_PART).min(network.affordable_parts(rows)).max(1)
}

pub(super) fn forward(
    recorder: &mut Recorder,
    network: &Network,
    features: &Matrix,
    outputs: &Matrix,
) -> Result<()> {
    let features = features.padded(recorder)?;
    let hidden = hidden_layers(recorder, network, &features, false)?;
    let inputs = hidden.last().map_or(&features, |layer| &layer.values);
    outputs
        .write_padded(recorder, |recorder, outputs| last_layer(recorder, network, inputs, outputs))
}

pub(super) fn backward(recorder: &mut Recorder, pass: &Pass) -> Result<()> {
    let (network, activation) = (pass.network, pass.network.architecture.activation());
    let features = pass.features.padded(recorder)?;
    let mut hidden = hidden_layers(recorder, network, &features, activation.needs_sums())?;
    let last_inputs = hidden.last().map_or(&features, |layer| &layer.values);
    let mut gradients = output_gradients(recorder, pass, last_inputs)?;
    for layer in network.architecture.layers().collect::<Vec<_>>().into_iter().rev() {
        let before = hidden.pop();
        let inputs = before.as_ref().map_or(&features, |layer| &layer.values);
        parameter_gradients(pass, layer, inputs, &gradients).record(recorder)?;
        let to_inputs = |product: &Matrix| {
            let sizes = [inputs.rows, layer.outputs, layer.inputs];
            Product::new(
                Operand::of(&gradients),
                weights(network, layer),
                Operand::of(product),
                sizes,
            )
        };
        if let Some(Hidden { values, sums }) = &before {
            // The layer's gradients take the place of its values.
            let finish = (wgsl!("network/layer").and(activation.wgsl()))
                .flag("BACKWARD", true)
                .flag("KEEP_SUMS", sums.is_some());
            recorder
                .dispatch(with_sums(to_inputs(values).finished(&network.gpu, finish)?, sums))?;
            gradients = values.clone();
        } else if let Some(feature_gradients) = pass.feature_gradients {
            to_inputs(feature_gradients).record(recorder)?;
        }
    }
    Ok(())
}

fn weights(network: &Network, layer: LayerLayout) -> Operand {
    Operand::new(&network.parameters, layer.weights, layer.stride())
}

fn with_sums(dispatch: Dispatch, sums: &Option<Tensor<f32>>) -> Dispatch {
    sums.iter().fold(dispatch, |dispatch, sums| dispatch.bind("kept_sums", sums))
}

fn to_outputs(network: &Network, layer: LayerLayout, inputs: &Matrix, outputs: &Matrix) -> Product {
    let weights = weights(network, layer).transposed(true);
    let sizes = [inputs.rows, layer.inputs, layer.outputs];
    let mut product = Product::new(Operand::of(inputs), weights, Operand::of(outputs), sizes);
    product.extra = layer.biases().start;
    product
}

fn hidden_layers(
    recorder: &mut Recorder,
    network: &Network,
    features: &Matrix,
    keeps_sums: bool,
) -> Result<Vec<Hidden>> {
    let shape = &network.architecture;
    let finish = (wgsl!("network/layer").and(shape.activation().wgsl()))
        .flag("HIDDEN", true)
        .flag("KEEP_SUMS", keeps_sums);
    let mut hidden: Vec<Hidden> = Vec::new();
    for layer in shape.layers().take(shape.sizes().len() - 2) {
        let values = Matrix::scratch(recorder, features.rows, layer.outputs)?;
        let sums = keeps_sums.then(|| recorder.scratch(values.tensor.len())).transpose()?;
        let inputs = hidden.last().map_or(features, |layer| &layer.values);
        let product = to_outputs(network, layer, inputs, &values);
        recorder.dispatch(with_sums(product.finished(&network.gpu, finish.clone())?, &sums))?;
        hidden.push(Hidden { values, sums });
    }
    Ok(hidden)
}

fn last_layer(
    recorder: &mut Recorder,
    network: &Network,
    inputs: &Matrix,
    outputs: &Matrix,
) -> Result<()> {
    let layer = network.architecture.layers().last().expect("an architecture has a layer");
    let product = to_outputs(network, layer, inputs, outputs);
    recorder.dispatch(product.finished(&network.gpu, wgsl!("network/layer"))?).map(drop)
}

fn output_gradients(recorder: &mut Recorder, pass: &Pass, last_inputs: &Matrix) -> Result<Matrix> {
    let (loss, targets, losses) = match pass.objective {
        Objective::OutputGradients(given) => return given.padded(recorder),
        Objective::Loss { loss, targets, losses } => (loss, targets.padded(recorder)?, losses),
    };
    let outputs = Matrix::scratch(recorder, targets.rows, targets.columns)?;
    last_layer(recorder, pass.network, last_inputs, &outputs)?;
    // The loss needs that file's helpers, and no activation, so one kernel serves them all.
    let wgsl = wgsl!("network/layered_loss").and(loss.wgsl()).and(Activation::Relu.wgsl());
    let measure = (wgsl.entry(&pass.network.gpu, "measure")?)
        .bind("outputs", &outputs.tensor)
        .bind("targets", &targets.tensor)
        .bind("losses", losses)
        .push(outputs.rows as u32)
        .push(outputs.columns as u32);
    recorder.dispatch(measure.over(outputs.rows))?;
    Ok(outputs)
}

/// The gradients of the weights, and as the sums of its first factor's rows, those of the biases.
fn parameter_gradients(
    pass: &Pass,
    layer: LayerLayout,
    inputs: &Matrix,
    gradients: &Matrix,
) -> Product {
    let mut product = Product::new(
        Operand::of(gradients).transposed(true),
        Operand::of(inputs),
        Operand::new(pass.parts, layer.weights, layer.stride()),
        [gradients.stride, inputs.rows, layer.inputs],
    );
    product.parts = (pass.count, pass.network.architecture.grid().start);
    (product.extra, product.has_row_sums) = (layer.biases().start, true);
    product
}
