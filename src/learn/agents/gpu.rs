//! Small helpers for the kernels that several of a policy's parts record.

use bevy::math::{UVec2, uvec2};

use crate::{
    DeviceKind, Element, Manager, Result, Tensor, TensorKind,
    kernels::joined::{Joined, wgsl},
};

/// A tensor with no copy on the host, whose contents need not survive a lost device.
pub(super) fn scratch_tensor<T: Element>(
    gpu: &Manager,
    label: &str,
    len: usize,
) -> Result<Tensor<T>> {
    gpu.builder().kind(TensorKind::Storage).scratch().label(label).zeros(len)
}

/// A seed as the key of the kernels' counter-based random numbers.
pub(super) fn rng_key(seed: u64) -> UVec2 {
    uvec2(seed as u32, (seed >> 32) as u32)
}

/// The WGSL with which one workgroup sums `rows` numbers.
///
/// On a software driver each further invocation only costs time, so there the workgroup is small,
/// unless its loops would then come near lavapipe's limit of 65,535 iterations.
pub(super) fn workgroup_sum(gpu: &Manager, rows: usize) -> Joined {
    let is_software = gpu.device().kind == DeviceKind::Software;
    let size = if is_software && rows <= 1 << 16 { 8 } else { 128 };
    wgsl!("agents/workgroup_sum").define("SUM_WORKGROUP", size)
}
