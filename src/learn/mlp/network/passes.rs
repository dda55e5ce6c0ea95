//! The forward and backward passes: their checks, and the choice of their kernels.

use super::{Network, encode, fused::FusedPlan, layered};
use crate::{
    compute::{Operation, Recorder, Tensor},
    error::Result,
    kernels::{
        checks::{check_apart, check_len},
        matmul::{Matrix, OperandLoader},
    },
    learn::{
        error::refuse,
        mlp::{Loss, PartialGradients, sum_gradients},
    },
};

/// The most activations that a forward pass keeps at a time.
const SLICE_NUMBERS: usize = 1 << 22;

/// Where a backward pass gets the gradient with respect to the outputs.
pub(in crate::learn) enum Objective<'a> {
    /// The caller has computed it.
    OutputGradients(Matrix),
    /// From a built-in loss. The pass also writes each row's share of the loss to `losses`.
    Loss { loss: Loss, targets: Matrix, losses: Tensor<f32> },
    /// From the caller's own loss. The pass writes `outputs`, which are padded to a multiple of 4, and
    /// `replace` records the work that overwrites them with their gradients.
    Replaced { outputs: &'a Matrix, replace: &'a dyn Fn(&mut Recorder) -> Result<()> },
}

/// The tensors of one backward pass.
pub(super) struct BackwardPass<'a> {
    pub network: &'a Network,
    pub features: &'a Matrix,
    pub objective: &'a Objective<'a>,
    /// Room for `partial_count` gradients of the layers, one after another.
    pub partials: &'a Tensor<f32>,
    pub partial_count: usize,
    pub feature_gradients: Option<&'a Matrix>,
}

impl Network {
    /// Checks the shapes of `inputs`, and of `other`, which has the outputs' width and as many rows.
    /// Returns both as matrices.
    fn matrices(&self, inputs: &Tensor<f32>, other: (&str, &Tensor<f32>)) -> Result<[Matrix; 2]> {
        let shape = &self.architecture;
        let widths = [shape.inputs(), shape.outputs()];
        for ((name, tensor), width) in [("inputs", inputs), other].into_iter().zip(widths) {
            let found = tensor.shape();
            let is_whole = match found[..] {
                [_, _, ..] => found[1..].iter().product::<usize>() == width,
                _ => tensor.len().is_multiple_of(width),
            };
            if !is_whole {
                return refuse(format!(
                    "the network {shape} needs `{name}` of the shape [rows, {width}], and was \
                     given {found:?}"
                ));
            }
        }
        let rows = inputs.len() / widths[0];
        if other.1.len() / widths[1] != rows {
            return refuse(format!(
                "the network {shape} was given `inputs` of the shape [{rows}, {}], so it needs `{}` \
                 of [{rows}, {2}], and was given [{3}, {2}]",
                widths[0],
                other.0,
                widths[1],
                other.1.len() / widths[1]
            ));
        }
        let what = format!("the parameters of the network {shape}");
        check_len(&what, shape.parameter_len(), self.parameters.len())?;
        Ok([Matrix::packed(inputs, rows, widths[0]), Matrix::packed(other.1, rows, widths[1])])
    }

    /// Records a backward pass. If that leaves partial gradients, it returns them, and the caller
    /// must sum them into `gradients`.
    pub(in crate::learn) fn record_gradients(
        &self,
        recorder: &mut Recorder,
        inputs: &Matrix,
        objective: &Objective,
        gradients: &Tensor<f32>,
    ) -> Result<Option<PartialGradients>> {
        let (rows, grid) = (inputs.rows, self.architecture.grid());
        let features = encode::features(recorder, self, inputs)?;
        let feature_gradients = (!grid.is_empty())
            .then(|| Matrix::scratch(recorder, rows, features.columns))
            .transpose()?;
        let plan = FusedPlan::new(self, rows, true);
        let count = plan
            .as_ref()
            .map_or_else(|| layered::partial_count(self, rows), FusedPlan::partial_count);
        let partials = (count > 1).then(|| recorder.scratch(count * grid.start)).transpose()?;
        let pass = BackwardPass {
            network: self,
            features: &features,
            objective,
            partials: partials.as_ref().unwrap_or(gradients),
            partial_count: count,
            feature_gradients: feature_gradients.as_ref(),
        };
        match plan {
            Some(plan) => plan.backward(recorder, &pass)?,
            None => layered::backward(recorder, &pass)?,
        }
        if let Some(feature_gradients) = &feature_gradients {
            encode::grid_gradients(recorder, self, inputs, feature_gradients, gradients)?;
        }
        Ok(partials.map(|tensor| PartialGradients { tensor, count }))
    }

    /// The activations of one row, over all the layers, with their padding.
    pub(super) fn row_len(&self) -> usize {
        self.architecture.widths().map(|width| width.next_multiple_of(4)).sum()
    }

    /// The most partial gradients that take no more memory than half a batch's activations.
    pub(super) fn affordable_partials(&self, rows: usize) -> usize {
        rows * self.row_len() / (2 * self.architecture.grid().start)
    }
}

pub(super) struct Forward {
    pub network: Network,
    pub inputs: Tensor<f32>,
    pub outputs: Tensor<f32>,
}

impl Operation for Forward {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let network = &self.network;
        let [inputs, outputs] = network.matrices(&self.inputs, ("outputs", &self.outputs))?;
        check_apart("a forward pass", ("inputs", &self.inputs), ("outputs", &self.outputs))?;
        check_apart(
            "a forward pass",
            ("parameters", &network.parameters),
            ("outputs", &self.outputs),
        )?;
        recorder.depend_on(&self.inputs)?.depend_on(&self.outputs)?;
        // Any device can bind a view that starts at a multiple of 64 rows.
        let slice = (SLICE_NUMBERS / network.row_len()).max(1).next_multiple_of(64);
        let slice = slice.min(OperandLoader::longest_image(&network.gpu).unwrap_or(slice));
        if inputs.rows > slice {
            return (0..inputs.rows).step_by(slice).try_for_each(|first| {
                let end = inputs.rows.min(first + slice);
                let part = |of: &Matrix| of.tensor.view(first * of.stride..end * of.stride);
                recorder.record(network.forward(&part(&inputs)?, &part(&outputs)?)).map(drop)
            });
        }
        if inputs.rows == 0 {
            return Ok(());
        }
        let features = encode::features(recorder, network, &inputs)?;
        match FusedPlan::new(network, inputs.rows, false) {
            Some(plan) => plan.forward(recorder, network, &features, &outputs),
            None => layered::forward(recorder, network, &features, &outputs),
        }
    }
}

pub(super) struct Backward {
    pub network: Network,
    pub inputs: Tensor<f32>,
    pub output_gradients: Tensor<f32>,
    pub gradients: Tensor<f32>,
}

impl Operation for Backward {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let Self { network, gradients, .. } = self;
        let given = ("output_gradients", &self.output_gradients);
        let [inputs, output_gradients] = network.matrices(&self.inputs, given)?;
        let what = format!("the gradients of the network {}", network.architecture);
        check_len(&what, network.parameters.len(), gradients.len())?;
        for read in [("inputs", &self.inputs), given, ("parameters", &network.parameters)] {
            check_apart("a backward pass", read, ("gradients", gradients))?;
            recorder.depend_on(read.1)?;
        }
        if inputs.rows > Network::MAX_BATCH {
            return refuse(format!(
                "a backward pass takes at most {} rows, and was given {}",
                Network::MAX_BATCH,
                inputs.rows
            ));
        }
        if inputs.rows == 0 {
            return recorder.fill(gradients, 0.0).map(drop);
        }
        let objective = Objective::OutputGradients(output_gradients);
        match network.record_gradients(recorder, &inputs, &objective, gradients)? {
            Some(partials) => sum_gradients(recorder, &partials, gradients),
            None => Ok(()),
        }
    }
}
