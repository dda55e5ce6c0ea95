//! The device profile: which variant of each built-in kernel a device runs, and in what sizes.
//!
//! A profile is plain data, and [`DeviceProfile::of`] is the only code that asks what kind of device
//! there is. Variants and sizes set the order in which floats are added, so changing one changes the
//! last bits of results.

use crate::{
    backend::{Backend, DeviceKind, Feature},
    compute::Manager,
};

/// Every choice that the built-in kernels make by device.
#[derive(Clone, Copy)]
pub(crate) struct DeviceProfile {
    /// Its `items` are a multiple of 4.
    pub reduce: Tiling,
    pub scan: Partitioning,
    pub sort: Partitioning,
    /// The fused perceptron multiplies in the same way.
    pub matmul: MatmulVariant,
    /// Whether buffers are read and written as 64-bit integers, two floats at a time.
    pub packs_floats_as_u64: bool,
    #[cfg(feature = "learn")]
    pub learn: LearnProfile,
}

/// How a kernel divides its elements.
#[derive(Clone, Copy)]
pub(crate) struct Tiling {
    /// Invocations in a workgroup: a power of two from 4, or from 16 for the tiled sort, up to the
    /// 128 that every device allows.
    pub workgroup: usize,
    /// Elements for each invocation.
    pub items: usize,
}

/// A variant of the scan or the sort. Both divide their elements into partitions, find a total or a
/// histogram for each, and then go over the partitions again.
#[derive(Clone, Copy)]
pub(crate) enum Partitioning {
    /// A partition is a workgroup's tile, in shared memory. An odd number of `items` avoids bank
    /// conflicts.
    Tiled(Tiling),
    /// A partition is one invocation's `items`, which are a multiple of 4. It suits a software driver,
    /// where barriers and scalar loads are slow.
    Serial(Tiling),
}

/// A variant of the matrix product.
#[derive(Clone, Copy)]
pub(crate) enum MatmulVariant {
    /// A workgroup computes a square with sides of `tile` through shared memory, and an invocation 8
    /// by 8 of its numbers. `tile` is a multiple of 16.
    Tiled { tile: usize },
    /// A workgroup is one subgroup of 4 or 8 `lanes`, which pass their operands on by shuffles. The
    /// operands are read from images where they fit.
    Shuffled { lanes: usize },
}

/// The sizes for the kernels of `learn`.
#[cfg(feature = "learn")]
#[derive(Clone, Copy)]
pub(crate) struct LearnProfile {
    /// Invocations in a workgroup.
    pub workgroup: usize,
    /// The `vec4`s that an invocation should take in a pass over a tensor.
    pub vec4s_per_invocation: usize,
    /// The most rows that a workgroup of the tiled fused kernel takes at a time.
    pub fused_tile_rows: usize,
    /// The workgroups among which the fused kernel divides a batch, if it has that many tiles.
    pub fused_groups: usize,
    /// The most parameters times rows for which the fused kernel is faster than separate layers.
    pub fused_max_work: usize,
    /// The workgroups that a matrix product needs to keep the device busy.
    pub matmul_groups: usize,
    /// The workgroups among which an optimizer divides a large network.
    pub optimizer_groups: usize,
}

const GPU: DeviceProfile = DeviceProfile {
    reduce: Tiling { workgroup: 128, items: 32 },
    scan: Partitioning::Tiled(Tiling { workgroup: 128, items: 11 }),
    sort: Partitioning::Tiled(Tiling { workgroup: 128, items: 11 }),
    matmul: MatmulVariant::Tiled { tile: 64 },
    packs_floats_as_u64: false,
    #[cfg(feature = "learn")]
    learn: LearnProfile {
        workgroup: 128,
        vec4s_per_invocation: 1,
        fused_tile_rows: 16,
        fused_groups: 1024,
        fused_max_work: usize::MAX,
        matmul_groups: 64,
        optimizer_groups: 128,
    },
};

/// For a software driver, as tuned on lavapipe. That ends an invocation's loops after 65,535
/// iterations in all, which bounds the `items`.
const SOFTWARE: DeviceProfile = DeviceProfile {
    reduce: Tiling { workgroup: 8, items: 2048 },
    scan: Partitioning::Serial(Tiling { workgroup: 8, items: 512 }),
    sort: Partitioning::Serial(Tiling { workgroup: 8, items: 2048 }),
    matmul: MatmulVariant::Shuffled { lanes: 8 },
    packs_floats_as_u64: true,
    #[cfg(feature = "learn")]
    learn: LearnProfile {
        workgroup: 8,
        vec4s_per_invocation: 32,
        fused_tile_rows: 32,
        fused_groups: 4,
        // Shared memory is no faster than any other here, so fusing saves only the dispatches.
        fused_max_work: 400_000,
        matmul_groups: 2,
        optimizer_groups: 16,
    },
};

impl DeviceProfile {
    /// The profile of the manager's device.
    pub fn of(gpu: &Manager) -> Self {
        let device = gpu.device();
        if device.kind != DeviceKind::Software {
            return GPU;
        }
        let mut profile = SOFTWARE;
        profile.packs_floats_as_u64 &= gpu.has(Feature::Int64);
        // A software driver's subgroups are its processor's SIMD vectors, so their size is fixed.
        profile.matmul = match device.limits.subgroup_size as usize {
            lanes @ (4 | 8) => MatmulVariant::Shuffled { lanes },
            _ => GPU.matmul,
        };
        // The serial scan writes one buffer through two bindings, which WebGPU forbids.
        if gpu.backend() == Backend::Portable {
            (profile.reduce, profile.scan, profile.sort) = (GPU.reduce, GPU.scan, GPU.sort);
        }
        profile
    }
}

impl Tiling {
    pub const ELEMENTWISE: Self = Self { workgroup: 128, items: 1 };

    /// Elements for each workgroup.
    pub fn tile_len(self) -> usize {
        self.workgroup * self.items
    }
}

impl Partitioning {
    pub fn tiling(self) -> Tiling {
        let (Self::Tiled(tiling) | Self::Serial(tiling)) = self;
        tiling
    }

    /// Elements in each partition.
    pub fn partition_len(self) -> usize {
        match self {
            Self::Tiled(tiling) => tiling.tile_len(),
            Self::Serial(tiling) => tiling.items,
        }
    }

    pub fn is_serial(self) -> bool {
        matches!(self, Self::Serial(_))
    }
}

impl MatmulVariant {
    /// The size of a subgroup, if the variant shuffles.
    pub fn lanes(self) -> Option<usize> {
        match self {
            Self::Tiled { .. } => None,
            Self::Shuffled { lanes } => Some(lanes),
        }
    }
}

#[cfg(feature = "learn")]
impl LearnProfile {
    /// The invocations of a single workgroup that adds up `len` numbers. On a software driver each
    /// further invocation only costs time, but a long sum needs many to stay within lavapipe's limit
    /// on loops.
    pub fn sum_workgroup(&self, len: usize) -> usize {
        if len <= 1 << 16 { self.workgroup } else { Tiling::ELEMENTWISE.workgroup }
    }
}
