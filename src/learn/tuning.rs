//! The sizes in which each kind of device runs the networks' kernels.

use crate::{DeviceKind, Manager};

pub(super) struct Tuning {
    /// Invocations in a workgroup.
    pub workgroup: usize,
    /// The fewest quads that an invocation takes in a pass over a tensor.
    pub run: usize,
    /// The most rows that a fused workgroup takes at a time.
    pub tile_rows: usize,
    /// The workgroups among which the fused kernel divides a batch, if it has that many tiles.
    pub fused_groups: usize,
    /// The most parameters times rows for which the fused kernel is the faster.
    pub fused_work: usize,
    /// The workgroups that a matrix product needs to keep the device busy.
    pub busy_groups: usize,
    /// The workgroups among which an optimizer divides a large network.
    pub optimizer_groups: usize,
}

const HARDWARE: Tuning = Tuning {
    workgroup: 128,
    run: 1,
    tile_rows: 16,
    fused_groups: 1024,
    fused_work: usize::MAX,
    busy_groups: 64,
    optimizer_groups: 128,
};

/// Its shared memory is no faster than any other, so fusing saves only the dispatches.
const SOFTWARE: Tuning = Tuning {
    workgroup: 8,
    run: 32,
    tile_rows: 32,
    fused_groups: 4,
    fused_work: 400_000,
    busy_groups: 2,
    optimizer_groups: 16,
};

impl Tuning {
    pub fn of(gpu: &Manager) -> &'static Self {
        if gpu.device().kind == DeviceKind::Software { &SOFTWARE } else { &HARDWARE }
    }
}
