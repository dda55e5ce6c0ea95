//! Which variant of each kernel a device runs, and in what sizes.

use crate::{Backend, DeviceKind, Manager};

/// How a kernel divides its elements.
#[derive(Clone, Copy)]
pub(super) struct Tiling {
    /// Invocations in a workgroup: a power of two from 4, or from 16 for the tiled sort, up to the
    /// 128 that every device allows.
    pub workgroup: usize,
    /// Elements for each invocation.
    pub run: usize,
}

impl Tiling {
    pub const ELEMENTWISE: Self = Self { workgroup: 128, run: 1 };

    /// Elements for each workgroup.
    pub const fn tile(self) -> usize {
        self.workgroup * self.run
    }
}

/// A way to scan or sort.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Variant {
    /// A workgroup shares a tile through shared memory. Odd runs spread over that memory's banks.
    Tiled,
    /// Each invocation works alone on a run, which is a multiple of 4. It suits a software driver,
    /// where barriers and single loads are slow.
    Serial,
}

impl Variant {
    /// The elements that are summed or tallied as one part.
    pub const fn part(self, tiling: Tiling) -> usize {
        match self {
            Self::Tiled => tiling.tile(),
            Self::Serial => tiling.run,
        }
    }
}

pub(super) struct Tuning {
    pub variant: Variant,
    /// Its run is a multiple of 4.
    pub reduce: Tiling,
    pub scan: Tiling,
    pub sort: Tiling,
}

const HARDWARE: Tuning = Tuning {
    variant: Variant::Tiled,
    reduce: Tiling { workgroup: 128, run: 32 },
    scan: Tiling { workgroup: 128, run: 11 },
    sort: Tiling { workgroup: 128, run: 11 },
};

/// lavapipe stops an invocation's loops after 65,535 iterations in all, which bounds these runs.
const SOFTWARE: Tuning = Tuning {
    variant: Variant::Serial,
    reduce: Tiling { workgroup: 8, run: 2048 },
    scan: Tiling { workgroup: 8, run: 512 },
    sort: Tiling { workgroup: 8, run: 2048 },
};

impl Tuning {
    pub fn of(gpu: &Manager) -> &'static Self {
        // The serial scan writes one buffer through two bindings, which WebGPU forbids.
        if gpu.device().kind == DeviceKind::Software && gpu.backend() != Backend::Portable {
            &SOFTWARE
        } else {
            &HARDWARE
        }
    }
}
