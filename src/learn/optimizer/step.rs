//! Records an optimizer's step.

use bytemuck::Zeroable;

use super::Optimizer;
use crate::{
    Dispatch, Element, Manager, Operation, Recorder, Result, Tensor,
    kernels::{checks::check_len, joined::wgsl},
    learn::{network::Unsummed, tuning::Tuning},
};

/// The most quads that an invocation reads, which keeps clear of lavapipe's limit on loops.
const MAX_RUN: usize = 1 << 13;

/// `Sizes` in `optimizer.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct Sizes {
    quads: u32,
    parts: u32,
    part_quads: u32,
    losses: u32,
    surveyors: u32,
    span: u32,
}

impl Sizes {
    fn new(len: usize, unsummed: Option<&Unsummed>) -> Self {
        let (parts, part_len) = unsummed.map_or((0, 0), |it| (it.count, it.parts.len() / it.count));
        let (quads, part_quads) = ((len / 4) as u32, (part_len / 4) as u32);
        Self { quads, parts: parts as u32, part_quads, ..Self::zeroed() }
    }

    /// Divides the quads among workgroups, and gives their number. There are few, because each
    /// invocation of the update adds up a total from each.
    fn divide(&mut self, gpu: &Manager) -> u32 {
        let (tuning, quads) = (Tuning::of(gpu), self.quads as usize);
        let run = tuning.run.max(quads.div_ceil(tuning.optimizer_groups * tuning.workgroup));
        let run = run.min(MAX_RUN / (self.parts as usize).max(1));
        self.span = (run * tuning.workgroup) as u32;
        self.quads.div_ceil(self.span)
    }
}

fn kernel(gpu: &Manager, entry: &str, is_adam: bool) -> Result<Dispatch> {
    (wgsl!("network/optimizer").and(wgsl!("network/progress")).with_quads(gpu))
        .define("WORKGROUP", Tuning::of(gpu).workgroup)
        .flag("ADAM", is_adam)
        .entry(gpu, entry)
}

/// Sums the parts into the start of `gradients`.
pub(in crate::learn) fn join_parts(
    recorder: &mut Recorder,
    unsummed: &Unsummed,
    gradients: &Tensor<f32>,
) -> Result<()> {
    let gpu = recorder.manager();
    let mut sizes = Sizes::new(unsummed.parts.len() / unsummed.count, Some(unsummed));
    let groups = sizes.divide(gpu);
    let join = kernel(gpu, "join", false)?
        .bind("parts", &unsummed.parts.untyped())
        .bind("gradients", &gradients.untyped());
    recorder.dispatch(join.push(sizes).groups([groups, 1, 1])).map(drop)
}

impl Optimizer {
    /// Records a step, which first sums any parts of the gradient, and any rows' losses.
    pub(in crate::learn) fn record_step(
        &self,
        recorder: &mut Recorder,
        unsummed: Option<&Unsummed>,
        losses: Option<&Tensor<f32>>,
    ) -> Result<()> {
        let (gpu, len) = (recorder.manager(), self.moments[0].len());
        check_len("the parameters of an optimizer", len, self.parameters.len())?;
        check_len("the gradients of an optimizer", len, self.gradients.len())?;
        let mut sizes = Sizes::new(len, unsummed);
        sizes.losses = losses.map_or(0, Tensor::len) as u32;
        let groups = sizes.divide(gpu);
        // A small network with a huge batch needs workgroups for its losses alone.
        sizes.surveyors = groups.max(sizes.losses.div_ceil(1 << 14));
        let surveyed = recorder.scratch::<f32>(4 + 2 * sizes.surveyors as usize)?.untyped();
        let pass = |entry, is_adam| -> Result<_> {
            Ok((kernel(gpu, entry, is_adam)?.bind("gradients", &self.gradients.untyped()))
                .bind("settings", &self.settings)
                .bind("progress", &self.progress)
                .bind("surveyed", &surveyed))
        };
        // The parameters stand in for what there is none of, and are not read.
        let survey = (pass("survey", false)?.push(sizes))
            .bind("parts", &unsummed.map_or(&self.parameters, |unsummed| &unsummed.parts).untyped())
            .bind("losses", losses.unwrap_or(&self.parameters));
        recorder.dispatch(survey.groups([sizes.surveyors, 1, 1]))?;

        let update = pass("update", self.is_adam())?.bind("parameters", &self.parameters.untyped());
        let update = (["first_moments", "second_moments"].into_iter().zip(&self.moments))
            .fold(update, |update, (name, moments)| update.bind(name, &moments.untyped()));
        recorder.dispatch(update.push(sizes).groups([groups, 1, 1])).map(drop)
    }
}

pub(super) struct OptimizerStep(pub Optimizer);

impl Operation for OptimizerStep {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        self.0.record_step(recorder, None, None)
    }
}
