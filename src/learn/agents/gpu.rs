//! Small helpers for the kernels that several of a policy's parts record.

use bevy::math::{UVec2, uvec2};

use crate::{
    compute::{Manager, Tensor, TensorKind},
    error::Result,
    kernels::{
        profile::DeviceProfile,
        template::{Template, wgsl},
    },
    shader::Element,
};

/// A tensor with no copy on the host, whose contents need not survive a lost device.
pub(super) fn scratch_tensor<T: Element>(
    gpu: &Manager,
    label: &str,
    len: usize,
) -> Result<Tensor<T>> {
    gpu.builder().kind(TensorKind::Storage).scratch().label(label).zeros(len)
}

/// Sets a shader def to the offset, in words, of each of these fields of a struct. It is for a struct
/// that lies in a flat array of words, beside parts whose sizes depend on the policy and may be 0.
macro_rules! define_word_offsets {
    ($template:expr, $type:ty { $($field:ident => $name:literal,)+ }) => {
        $template$(.define($name, std::mem::offset_of!($type, $field) / 4))+
    };
}
pub(super) use define_word_offsets;

/// A seed as the key of the kernels' counter-based random numbers.
pub(super) fn rng_key(seed: u64) -> UVec2 {
    uvec2(seed as u32, (seed >> 32) as u32)
}

/// The WGSL with which one workgroup sums `rows` numbers.
pub(super) fn workgroup_sum(gpu: &Manager, rows: usize) -> Template {
    let size = DeviceProfile::of(gpu).learn.sum_workgroup(rows);
    wgsl!("agents/workgroup_sum").define("SUM_WORKGROUP", size)
}
