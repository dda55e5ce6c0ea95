//! Runs a network as one matrix product after another.

use super::{
    Network,
    passes::{Objective, Pass},
};
use crate::{
    Recorder, Result, Tensor,
    kernels::{
        joined::wgsl,
        matmul::{Factor, Factors, Matrix, Product, Region},
    },
    learn::{Activation, architecture::LayerLayout, tuning::Tuning},
};

/// The fewest rows that are worth a part of their own.
const ROWS_A_PART: usize = 64;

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
    let layers = Layers::up_to_last(recorder, network, features, false)?;
    outputs.write_padded(recorder, |recorder, outputs| layers.last(recorder, outputs))
}

pub(super) fn backward(recorder: &mut Recorder, pass: &Pass) -> Result<()> {
    let (network, activation) = (pass.network, pass.network.architecture.activation());
    let mut layers = Layers::up_to_last(recorder, network, pass.features, activation.needs_sums())?;
    let gradients = output_gradients(recorder, pass, &layers)?;
    let mut gradients = layers.factors.of(recorder, Region::of(&gradients))?;
    for (index, layer) in layers.all.iter().enumerate().rev() {
        let Layer { layout, weights, inputs, input_sums } = layer;
        parameter_gradients(pass, layer, &gradients).record(recorder)?;
        let sizes = [inputs.region.rows, layout.outputs, layout.inputs];
        let to_inputs = |product| Product::new(gradients.clone(), weights.clone(), product, sizes);
        if index > 0 {
            // The gradients take the place of the values.
            let finish = (wgsl!("network/layer").and(activation.wgsl()))
                .flag("BACKWARD", true)
                .flag("KEEP_SUMS", input_sums.is_some());
            let dispatch = to_inputs(inputs.region.clone()).finished(&network.gpu, finish)?;
            recorder.dispatch(match (input_sums, &inputs.image) {
                (Some(sums), _) => dispatch.bind("kept_sums", sums),
                (None, Some(values)) => dispatch.bind("kept_values", values),
                (None, None) => dispatch,
            })?;
            inputs.refresh(recorder)?;
            gradients = inputs.clone();
        } else if let Some(feature_gradients) = pass.feature_gradients {
            to_inputs(Region::of(feature_gradients)).record(recorder)?;
        }
    }
    Ok(())
}

/// What a layer's products read.
struct Layer {
    layout: LayerLayout,
    weights: Factor,
    inputs: Factor,
    /// The inputs before their activation, if the way back needs them.
    input_sums: Option<Tensor<f32>>,
}

impl Layer {
    fn to_outputs(&self, outputs: Region) -> Product {
        let sizes = [outputs.rows, self.layout.inputs, self.layout.outputs];
        let mut product =
            Product::new(self.inputs.clone(), self.weights.transposed(true), outputs, sizes);
        product.extra = self.layout.biases().start;
        product
    }
}

struct Layers<'a> {
    network: &'a Network,
    factors: Factors<'a>,
    all: Vec<Layer>,
}

impl<'a> Layers<'a> {
    /// Records the hidden layers.
    fn up_to_last(
        recorder: &mut Recorder,
        network: &'a Network,
        features: &Matrix,
        keeps_sums: bool,
    ) -> Result<Self> {
        let (shape, rows) = (&network.architecture, features.rows);
        let longest = shape.widths().fold(rows, usize::max).next_multiple_of(4);
        let mut factors = Factors::new(&network.gpu, &network.images, longest);
        let hidden_widths = &shape.sizes()[1..shape.sizes().len() - 1];
        let features = features.padded(recorder)?;
        // Where factors are copies, every layer's outputs can pass through one tensor.
        let widest = hidden_widths.iter().max().filter(|_| factors.are_copies());
        let passage = match widest {
            Some(&widest) if features.is_scratch && features.stride >= widest => {
                Some(features.clone())
            }
            _ => widest.map(|&widest| Matrix::scratch(recorder, rows, widest)).transpose()?,
        };
        let finish = (wgsl!("network/layer").and(shape.activation().wgsl()))
            .flag("HIDDEN", true)
            .flag("KEEP_SUMS", keeps_sums);

        let (mut values, mut sums) = (Region::of(&features), None);
        let mut all = Vec::new();
        for (index, layout) in shape.layers().enumerate() {
            let stride = layout.outputs.next_multiple_of(4);
            let weights = region_of(layout, &network.parameters);
            let layer = Layer {
                layout,
                weights: factors.of(recorder, weights)?,
                inputs: factors.of(recorder, values.clone())?,
                input_sums: sums.take(),
            };
            if index < hidden_widths.len() {
                let tensor = match &passage {
                    Some(passage) => passage.tensor.clone(),
                    None => recorder.scratch(rows * stride)?,
                };
                values = Region { tensor, first: 0, rows, stride };
                sums = keeps_sums.then(|| recorder.scratch(rows * stride)).transpose()?;
                let dispatch =
                    layer.to_outputs(values.clone()).finished(&network.gpu, finish.clone())?;
                let dispatch = sums.iter().fold(dispatch, |it, sums| it.bind("kept_sums", sums));
                recorder.dispatch(dispatch.bind("parameters", &network.parameters))?;
            }
            all.push(layer);
        }
        Ok(Self { network, factors, all })
    }

    /// Records the last layer.
    fn last(&self, recorder: &mut Recorder, outputs: &Matrix) -> Result<()> {
        let layer = self.all.last().expect("an architecture has a layer");
        let product = layer.to_outputs(Region::of(outputs));
        let dispatch = product.finished(&self.network.gpu, wgsl!("network/layer"))?;
        recorder.dispatch(dispatch.bind("parameters", &self.network.parameters)).map(drop)
    }
}

/// A layer's weights among the parameters, or their gradients among those.
fn region_of(layout: LayerLayout, tensor: &Tensor<f32>) -> Region {
    let rows = layout.outputs.next_multiple_of(4);
    Region { tensor: tensor.clone(), first: layout.weights, rows, stride: layout.stride() }
}

fn output_gradients(recorder: &mut Recorder, pass: &Pass, layers: &Layers) -> Result<Matrix> {
    let (loss, targets, losses) = match pass.objective {
        Objective::OutputGradients(given) => return given.padded(recorder),
        &Objective::Replaced { outputs, replace } => {
            layers.last(recorder, outputs)?;
            return replace(recorder).map(|()| outputs.clone());
        }
        Objective::Loss { loss, targets, losses } => (loss, targets.padded(recorder)?, losses),
    };
    let outputs = Matrix::scratch(recorder, targets.rows, targets.columns)?;
    layers.last(recorder, &outputs)?;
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
fn parameter_gradients(pass: &Pass, layer: &Layer, gradients: &Factor) -> Product {
    let Layer { layout, inputs, .. } = layer;
    let region = region_of(*layout, pass.parts);
    let sizes = [region.rows, inputs.region.rows, layout.inputs];
    let mut product = Product::new(gradients.transposed(true), inputs.clone(), region, sizes);
    product.parts = (pass.count, pass.network.architecture.grid().start);
    (product.extra, product.has_row_sums) = (layout.biases().start, true);
    product
}
