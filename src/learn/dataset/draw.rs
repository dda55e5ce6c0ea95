//! Records the drawing of a batch.

use super::{Dataset, Format};
use crate::{
    Operation, Recorder, Result, Tensor,
    kernels::{checks::check_apart, joined::wgsl, matmul::Matrix},
    learn::{Optimizer, refuse, tuning::Tuning},
};

impl Dataset {
    /// Whether there are samples. If not, a sequence records again when they come.
    pub(in crate::learn) fn is_ready(&self, recorder: &mut Recorder) -> Result<bool> {
        recorder.depend_on(&self.count)?;
        Ok(!self.count.is_empty())
    }

    /// Fills two padded matrices with the batch of the optimizer's next step.
    pub(in crate::learn) fn record_draw(
        &self,
        recorder: &mut Recorder,
        optimizer: &Optimizer,
        seed: &Tensor<u32>,
        [inputs, targets]: [&Matrix; 2],
    ) -> Result<()> {
        self.check_not_empty()?;
        let format = self.state.lock().format;
        let Format { has_bytes, has_labels } = format.expect("the first samples set the format");
        let (gpu, has_quads) = (recorder.manager(), self.widths[0].is_multiple_of(4));
        let tuning = Tuning::of(gpu);
        let team = (inputs.stride.max(targets.stride) / 4).div_ceil(tuning.run);
        let stored = match (has_bytes, has_quads) {
            (true, _) => "u32",
            (false, true) => "Stored",
            (false, false) => "f32",
        };
        let wgsl = (wgsl!("network/draw").and(wgsl!("network/order")))
            .and(wgsl!("network/progress"))
            .with_quads(gpu)
            .define("WORKGROUP", tuning.workgroup)
            .define("STORED", stored)
            .flag("BYTES", has_bytes)
            .flag("QUADS", has_quads)
            .flag("LABELS", has_labels);
        let draw = [inputs.rows, inputs.columns, targets.columns, team]
            .into_iter()
            .fold(wgsl.entry(gpu, "draw")?, |draw, size| draw.push(size as u32))
            .bind("samples", &self.inputs.untyped())
            .bind("answers", &self.targets)
            .bind("count", &self.count.untyped())
            .bind("seed", &seed.untyped())
            .bind("progress", optimizer.progress_tensor())
            .bind("inputs", &inputs.tensor.untyped())
            .bind("targets", &targets.tensor);
        recorder.dispatch(draw.over_folded(inputs.rows * team)).map(drop)
    }
}

pub(super) struct Draw {
    pub dataset: Dataset,
    pub optimizer: Optimizer,
    pub seed: u64,
    pub inputs: Tensor<f32>,
    pub targets: Tensor<f32>,
}

impl Operation for Draw {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let [width, outputs] = self.dataset.widths;
        let (lens, rows) = ([self.inputs.len(), self.targets.len()], self.inputs.len() / width);
        if rows == 0 || lens != [rows * width, rows * outputs] {
            return refuse(format!(
                "a batch needs one or more rows of {width} inputs and {outputs} targets, and the \
                 tensors have {} and {} elements",
                lens[0], lens[1]
            ));
        }
        check_apart("a batch", ("inputs", &self.inputs), ("targets", &self.targets))?;
        let seed = recorder.scratch::<u32>(2)?;
        recorder
            .fill(&seed.view(..1)?, self.seed as u32)?
            .fill(&seed.view(1..)?, (self.seed >> 32) as u32)?;
        Matrix::packed(&self.inputs, rows, width).write_padded(recorder, |recorder, inputs| {
            Matrix::packed(&self.targets, rows, outputs).write_padded(
                recorder,
                |recorder, targets| {
                    self.dataset.record_draw(recorder, &self.optimizer, &seed, [inputs, targets])
                },
            )
        })
    }
}
