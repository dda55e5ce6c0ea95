//! Runs a network as one matrix product after another.

use super::{
    Network,
    passes::{BackwardPass, Objective},
};
use crate::{
    compute::{Recorder, Tensor},
    error::Result,
    kernels::{
        matmul::{Gemm, Matrix, MatrixView, Operand, OperandLoader},
        profile::DeviceProfile,
        template::wgsl,
    },
    learn::mlp::{Activation, architecture::LayerLayout},
    shader::Element,
};

/// The fewest rows that are worth a partial gradient of their own.
const MIN_SPLIT_ROWS: usize = 64;

/// The push constants of `layered_loss.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct LossParams {
    rows: u32,
    width: u32,
}

/// The number of partial gradients. A layer's gradient is a small product whose inner dimension is the
/// batch, so the batch is split (split-K) until there are enough workgroups to fill the device.
pub(super) fn partial_count(network: &Network, rows: usize) -> usize {
    let tiles = network.architecture.grid().start.div_ceil(64 * 64);
    let wanted = DeviceProfile::of(&network.gpu).learn.matmul_groups.div_ceil(tiles);
    wanted.min(rows / MIN_SPLIT_ROWS).min(network.affordable_partials(rows)).max(1)
}

pub(super) fn forward(
    recorder: &mut Recorder,
    network: &Network,
    features: &Matrix,
    outputs: &Matrix,
) -> Result<()> {
    let layers = Layers::record_hidden(recorder, network, features, false)?;
    outputs.write_padded(recorder, |recorder, outputs| layers.record_last(recorder, outputs))
}

pub(super) fn backward(recorder: &mut Recorder, pass: &BackwardPass) -> Result<()> {
    let (network, activation) = (pass.network, pass.network.architecture.activation());
    let mut layers =
        Layers::record_hidden(recorder, network, pass.features, activation.needs_preactivations())?;
    let gradients = output_gradients(recorder, pass, &layers)?;
    let mut gradients = layers.loader.load(recorder, MatrixView::of(&gradients))?;
    for (index, layer) in layers.all.iter().enumerate().rev() {
        let LayerMatrices { layout, weights, inputs, preactivations } = layer;
        parameter_gradients(pass, layer, &gradients).record(recorder)?;
        let sizes = [inputs.view.rows, layout.outputs, layout.inputs];
        let to_inputs = |product| Gemm::new(gradients.clone(), weights.clone(), product, sizes);
        if index > 0 {
            // The gradients overwrite the activations.
            let epilogue = (wgsl!("mlp/layer_epilogue").include(activation.wgsl()))
                .flag("BACKWARD", true)
                .flag("SAVE_PREACTIVATIONS", preactivations.is_some());
            let dispatch = to_inputs(inputs.view.clone()).with_epilogue(&network.gpu, epilogue)?;
            recorder.dispatch(match (preactivations, &inputs.image) {
                (Some(sums), _) => dispatch.bind("preactivations", sums),
                (None, Some(values)) => dispatch.bind("activations", values),
                (None, None) => dispatch,
            })?;
            inputs.refresh(recorder)?;
            gradients = inputs.clone();
        } else if let Some(feature_gradients) = pass.feature_gradients {
            to_inputs(MatrixView::of(feature_gradients)).record(recorder)?;
        }
    }
    Ok(())
}

/// What a layer's products read.
struct LayerMatrices {
    layout: LayerLayout,
    weights: Operand,
    inputs: Operand,
    /// The inputs before their activation, if the backward pass needs them.
    preactivations: Option<Tensor<f32>>,
}

impl LayerMatrices {
    fn to_outputs(&self, outputs: MatrixView) -> Gemm {
        let sizes = [outputs.rows, self.layout.inputs, self.layout.outputs];
        let mut product =
            Gemm::new(self.inputs.clone(), self.weights.transposed(true), outputs, sizes);
        product.bias_offset = self.layout.biases().start;
        product
    }
}

struct Layers<'a> {
    network: &'a Network,
    loader: OperandLoader<'a>,
    all: Vec<LayerMatrices>,
}

impl<'a> Layers<'a> {
    /// Records the hidden layers.
    fn record_hidden(
        recorder: &mut Recorder,
        network: &'a Network,
        features: &Matrix,
        saves_preactivations: bool,
    ) -> Result<Self> {
        let (shape, rows) = (&network.architecture, features.rows);
        let longest = shape.widths().fold(rows, usize::max).next_multiple_of(4);
        let mut loader = OperandLoader::new(&network.gpu, &network.images, longest);
        let hidden_widths = &shape.sizes()[1..shape.sizes().len() - 1];
        let features = features.padded(recorder)?;
        // Where operands are copies, every layer's outputs can pass through one tensor.
        let widest = hidden_widths.iter().max().filter(|_| loader.are_copies());
        let shared = match widest {
            Some(&widest) if features.is_scratch && features.stride >= widest => {
                Some(features.clone())
            }
            _ => widest.map(|&widest| Matrix::scratch(recorder, rows, widest)).transpose()?,
        };
        let epilogue = (wgsl!("mlp/layer_epilogue").include(shape.activation().wgsl()))
            .flag("HIDDEN", true)
            .flag("SAVE_PREACTIVATIONS", saves_preactivations);

        let (mut values, mut sums) = (MatrixView::of(&features), None);
        let mut all = Vec::new();
        for (index, layout) in shape.layers().enumerate() {
            let stride = layout.outputs.next_multiple_of(4);
            let weights = view_of(layout, &network.parameters);
            let layer = LayerMatrices {
                layout,
                weights: loader.load(recorder, weights)?,
                inputs: loader.load(recorder, values.clone())?,
                preactivations: sums.take(),
            };
            if index < hidden_widths.len() {
                let tensor = match &shared {
                    Some(shared) => shared.tensor.clone(),
                    None => recorder.scratch(rows * stride)?,
                };
                values = MatrixView { tensor, first: 0, rows, stride };
                sums = saves_preactivations.then(|| recorder.scratch(rows * stride)).transpose()?;
                let dispatch = layer
                    .to_outputs(values.clone())
                    .with_epilogue(&network.gpu, epilogue.clone())?;
                let dispatch =
                    sums.iter().fold(dispatch, |it, sums| it.bind("preactivations", sums));
                recorder.dispatch(dispatch.bind("parameters", &network.parameters))?;
            }
            all.push(layer);
        }
        Ok(Self { network, loader, all })
    }

    /// Records the last layer.
    fn record_last(&self, recorder: &mut Recorder, outputs: &Matrix) -> Result<()> {
        let layer = self.all.last().expect("an architecture has a layer");
        let product = layer.to_outputs(MatrixView::of(outputs));
        let dispatch = product.with_epilogue(&self.network.gpu, wgsl!("mlp/layer_epilogue"))?;
        recorder.dispatch(dispatch.bind("parameters", &self.network.parameters)).map(drop)
    }
}

/// A layer's weights in a tensor of parameters, or their gradients in a tensor of gradients.
fn view_of(layout: LayerLayout, tensor: &Tensor<f32>) -> MatrixView {
    let rows = layout.outputs.next_multiple_of(4);
    MatrixView { tensor: tensor.clone(), first: layout.weights, rows, stride: layout.stride() }
}

fn output_gradients(
    recorder: &mut Recorder,
    pass: &BackwardPass,
    layers: &Layers,
) -> Result<Matrix> {
    let (loss, targets, losses) = match pass.objective {
        Objective::OutputGradients(given) => return given.padded(recorder),
        &Objective::Replaced { outputs, replace } => {
            layers.record_last(recorder, outputs)?;
            return replace(recorder).map(|()| outputs.clone());
        }
        Objective::Loss { loss, targets, losses } => (loss, targets.padded(recorder)?, losses),
    };
    let outputs = Matrix::scratch(recorder, targets.rows, targets.columns)?;
    layers.record_last(recorder, &outputs)?;
    // The loss needs only the helpers of `activation.wgsl`, so one kernel serves every activation.
    let template = wgsl!("mlp/layered_loss")
        .include(loss.wgsl())
        .include(Activation::Relu.wgsl())
        .declare::<LossParams>();
    let dispatch = (template.dispatch(&pass.network.gpu, "mlp_loss")?)
        .bind("outputs", &outputs.tensor)
        .bind("targets", &targets.tensor)
        .bind("losses", losses)
        .push(LossParams { rows: outputs.rows as u32, width: outputs.columns as u32 });
    recorder.dispatch(dispatch.over(outputs.rows))?;
    Ok(outputs)
}

/// The product that gives the weights' gradients. The row sums of its first operand are the biases'.
fn parameter_gradients(pass: &BackwardPass, layer: &LayerMatrices, gradients: &Operand) -> Gemm {
    let LayerMatrices { layout, inputs, .. } = layer;
    let view = view_of(*layout, pass.partials);
    let sizes = [view.rows, inputs.view.rows, layout.inputs];
    let mut product = Gemm::new(gradients.transposed(true), inputs.clone(), view, sizes);
    (product.splits, product.split_stride) =
        (pass.partial_count, pass.network.architecture.grid().start);
    (product.bias_offset, product.has_row_sums) = (layout.biases().start, true);
    product
}
