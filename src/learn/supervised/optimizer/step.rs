//! Records an optimizer's step.

use super::{
    GpuProgress, Optimizer,
    settings::{COSINE, EXPONENTIAL, LINEAR, Settings},
};
use crate::{
    compute::{Operation, Recorder, Tensor},
    error::Result,
    kernels::{checks::check_len, profile::DeviceProfile, template::wgsl},
    learn::mlp::{GradientParams, PartialGradients, gradients_template},
    shader::Element,
};

/// The most rows' losses that one workgroup sums.
const LOSSES_PER_GROUP: u32 = 1 << 14;

/// What the first dispatch computes for the second, which changes the count of steps and so cannot
/// read it.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct StepScalars {
    learning_rate: f32,
    /// Adam's bias corrections.
    first_correction: f32,
    second_correction: f32,
    /// The array of `vec2f` that follows aligns to 8 bytes.
    _pad: u32,
}

impl Optimizer {
    /// Records a step. It first sums the partial gradients and the rows' losses, if there are any.
    pub(in crate::learn) fn record_step(
        &self,
        recorder: &mut Recorder,
        partials: Option<&PartialGradients>,
        losses: Option<&Tensor<f32>>,
    ) -> Result<()> {
        let (gpu, len) = (recorder.manager(), self.moments[0].len());
        check_len("the parameters of an optimizer", len, self.parameters.len())?;
        check_len("the gradients of an optimizer", len, self.gradients.len())?;
        let profile = DeviceProfile::of(gpu);
        let mut params = GradientParams::new(&profile, len, partials);
        params.losses = losses.map_or(0, Tensor::len) as u32;
        // A small network with a huge batch needs workgroups for its losses alone.
        params.norm_groups = params.groups().max(params.losses.div_ceil(LOSSES_PER_GROUP));
        let reduction_len = size_of::<StepScalars>() / 4 + 2 * params.norm_groups as usize;
        let reduction = recorder.scratch::<f32>(reduction_len)?.untyped();
        let template = (wgsl!("supervised/optimizer").include(gradients_template(&profile)))
            .declare::<GpuProgress>()
            .declare::<Settings>()
            .declare::<StepScalars>()
            .define("LINEAR", LINEAR)
            .define("COSINE", COSINE)
            .define("EXPONENTIAL", EXPONENTIAL);
        let pass = |entry_point, is_adam| -> Result<_> {
            Ok((template.clone().flag("ADAM", is_adam).dispatch(gpu, entry_point)?)
                .bind("gradients", &self.gradients.untyped())
                .bind("settings", &self.settings)
                .bind("progress", &self.progress)
                .bind("reduction", &reduction)
                .push(params))
        };
        // With no partial gradients or no losses, the parameters fill that binding, and are not read.
        let partials = partials.map_or(&self.parameters, |partials| &partials.tensor);
        let norm = (pass("gradient_norm", false)?)
            .bind("partial_gradients", &partials.untyped())
            .bind("losses", losses.unwrap_or(&self.parameters));
        recorder.dispatch(norm.groups([params.norm_groups, 1, 1]))?;

        let step =
            pass("optimizer_step", self.is_adam())?.bind("parameters", &self.parameters.untyped());
        let step = (["first_moments", "second_moments"].into_iter().zip(&self.moments))
            .fold(step, |step, (name, moments)| step.bind(name, &moments.untyped()));
        recorder.dispatch(step.groups([params.groups(), 1, 1])).map(drop)
    }
}

pub(super) struct OptimizerStep(pub Optimizer);

impl Operation for OptimizerStep {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        self.0.record_step(recorder, None, None)
    }
}
