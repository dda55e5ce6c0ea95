//! Records the sampling of a minibatch.

use super::{Dataset, Format};
use crate::{
    compute::{Operation, Recorder, Tensor},
    error::Result,
    kernels::{checks::check_apart, matmul::Matrix, profile::DeviceProfile, template::wgsl},
    learn::{
        error::refuse,
        supervised::{GpuProgress, Optimizer},
    },
    shader::Element,
};

/// The push constants of `sample_batch.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct SampleParams {
    rows: u32,
    input_width: u32,
    target_width: u32,
    invocations_per_row: u32,
}

impl Dataset {
    /// Whether there are samples. If there are none, the sequence records again when they come.
    pub(in crate::learn) fn is_ready(&self, recorder: &mut Recorder) -> Result<bool> {
        recorder.depend_on(&self.count)?;
        Ok(!self.count.is_empty())
    }

    /// Fills two padded matrices with the batch of the optimizer's next step.
    pub(in crate::learn) fn record_batch(
        &self,
        recorder: &mut Recorder,
        optimizer: &Optimizer,
        seed: &Tensor<u32>,
        [inputs, targets]: [&Matrix; 2],
    ) -> Result<()> {
        self.check_not_empty()?;
        let format = self.state.lock().format;
        let Format { has_bytes, has_labels } = format.expect("the first samples set the format");
        let (gpu, has_vec4_rows) = (recorder.manager(), self.widths[0].is_multiple_of(4));
        let profile = DeviceProfile::of(gpu);
        let invocations_per_row =
            (inputs.stride.max(targets.stride) / 4).div_ceil(profile.learn.vec4s_per_invocation);
        let input_type = match (has_bytes, has_vec4_rows) {
            (true, _) => "u32",
            (false, true) => "PackedVec4",
            (false, false) => "f32",
        };
        let template = (wgsl!("supervised/sample_batch").include(wgsl!("supervised/permutation")))
            .include_packed_vec4(&profile)
            .declare::<GpuProgress>()
            .declare::<SampleParams>()
            .define("WORKGROUP", profile.learn.workgroup)
            .define("INPUT_TYPE", input_type)
            .flag("BYTES", has_bytes)
            .flag("VEC4_ROWS", has_vec4_rows)
            .flag("LABELS", has_labels);
        let params = SampleParams {
            rows: inputs.rows as u32,
            input_width: inputs.columns as u32,
            target_width: targets.columns as u32,
            invocations_per_row: invocations_per_row as u32,
        };
        let sample = (template.dispatch(gpu, "sample_batch")?.push(params))
            .bind("sample_inputs", &self.inputs.untyped())
            .bind("sample_targets", &self.targets)
            .bind("count", &self.count.untyped())
            .bind("seed", &seed.untyped())
            .bind("progress", optimizer.progress_tensor())
            .bind("inputs", &inputs.tensor.untyped())
            .bind("targets", &targets.tensor);
        recorder.dispatch(sample.over_folded(inputs.rows * invocations_per_row)).map(drop)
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
                    self.dataset.record_batch(recorder, &self.optimizer, &seed, [inputs, targets])
                },
            )
        })
    }
}
