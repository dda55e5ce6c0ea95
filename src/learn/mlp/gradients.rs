//! Partial gradients, which workgroups write side by side so that no float needs an atomic addition.

use bytemuck::Zeroable;

use crate::{
    compute::{Recorder, Tensor},
    error::Result,
    kernels::{
        profile::DeviceProfile,
        template::{Template, wgsl},
    },
    shader::Element,
};

/// The most `vec4`s that an invocation reads, which keeps clear of lavapipe's limit on loops.
const MAX_READS: usize = 1 << 13;

/// `count` gradients of a network's layers, one after another. Their sum is the batch's gradient.
pub(in crate::learn) struct PartialGradients {
    pub tensor: Tensor<f32>,
    pub count: usize,
}

/// The push constants of `gradients.wgsl`, and of the optimizer's kernels, which include it.
#[derive(Clone, Copy, Element)]
#[repr(C)]
pub(in crate::learn) struct GradientParams {
    /// The length of the whole gradient.
    vec4s: u32,
    /// The first `partial_vec4s` of it have yet to be summed from this many partial gradients.
    partials: u32,
    partial_vec4s: u32,
    /// For the optimizer: the rows' losses that it sums.
    pub losses: u32,
    /// For the optimizer: the workgroups that compute the gradient's norm.
    pub norm_groups: u32,
    vec4s_per_group: u32,
}

impl GradientParams {
    /// Divides a gradient of `len` numbers among workgroups. There are few, because each invocation of
    /// the optimizer's step adds up one total from each.
    pub fn new(profile: &DeviceProfile, len: usize, partials: Option<&PartialGradients>) -> Self {
        let (count, partial_len) =
            partials.map_or((0, 0), |it| (it.count, it.tensor.len() / it.count));
        let (learn, vec4s) = (profile.learn, len / 4);
        let per_invocation = (vec4s.div_ceil(learn.optimizer_groups * learn.workgroup))
            .max(learn.vec4s_per_invocation)
            .min(MAX_READS / count.max(1));
        Self {
            vec4s: vec4s as u32,
            partials: count as u32,
            partial_vec4s: (partial_len / 4) as u32,
            vec4s_per_group: (per_invocation * learn.workgroup) as u32,
            ..Self::zeroed()
        }
    }

    /// The workgroups that cover the gradient.
    pub fn groups(&self) -> u32 {
        self.vec4s.div_ceil(self.vec4s_per_group)
    }
}

/// `gradients.wgsl`, with all that it needs.
pub(in crate::learn) fn gradients_template(profile: &DeviceProfile) -> Template {
    (wgsl!("mlp/gradients").include_packed_vec4(profile))
        .declare::<GradientParams>()
        .define("WORKGROUP", profile.learn.workgroup)
}

/// Sums the partial gradients into the start of `gradients`.
pub(in crate::learn) fn sum_gradients(
    recorder: &mut Recorder,
    partials: &PartialGradients,
    gradients: &Tensor<f32>,
) -> Result<()> {
    let gpu = recorder.manager();
    let profile = DeviceProfile::of(gpu);
    let params =
        GradientParams::new(&profile, partials.tensor.len() / partials.count, Some(partials));
    let sum = (gradients_template(&profile).dispatch(gpu, "sum_gradients")?)
        .bind("partial_gradients", &partials.tensor.untyped())
        .bind("gradients", &gradients.untyped());
    recorder.dispatch(sum.push(params).groups([params.groups(), 1, 1])).map(drop)
}
