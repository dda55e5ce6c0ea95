//! Dispatches the product of padded matrices, in the variant that suits the device.

use super::factor::{Factor, Placement, Region};
use crate::{
    DeviceKind, Dispatch, Element, Manager, Recorder, Result,
    kernels::joined::{Joined, wgsl},
};

/// The most of the inner dimension that one invocation takes. It keeps clear of the 65,535
/// iterations after which lavapipe ends a shader's loops.
pub(crate) const MAX_DEPTH: usize = 1 << 15;

/// `Task` in `matmul.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct Task {
    a: Placement,
    b: Placement,
    product: Placement,
    rows: u32,
    columns: u32,
    first_depth: u32,
    end_depth: u32,
    depth_a_part: u32,
    quads_a_part: u32,
    parts: u32,
    extra_quad: u32,
}

fn quads(numbers: usize) -> u32 {
    numbers.div_ceil(4) as u32
}

/// `a` times `b`. Along the inner dimension, each must be followed by zeros or by its tensor's end.
pub(crate) struct Product {
    a: Factor,
    b: Factor,
    product: Region,
    /// The product's rows, the inner dimension, and the product's columns.
    sizes: [usize; 3],
    /// How many products the inner dimension is divided into, and the numbers from one to the next.
    pub parts: (usize, usize),
    /// Where `bias_of` finds its biases, or where the sums of `a`'s rows go in the product.
    pub extra: usize,
    pub has_row_sums: bool,
}

impl Product {
    pub fn new(a: Factor, b: Factor, product: Region, sizes: [usize; 3]) -> Self {
        Self { a, b, product, sizes, parts: (1, 0), extra: 0, has_row_sums: false }
    }

    /// Records the plain product, in as many rounds as its depth needs.
    pub fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let (depth, round) = (self.sizes[1], self.parts.0 * MAX_DEPTH);
        (0..depth).step_by(round).try_for_each(|first| {
            let finish = wgsl!("kernels/matmul_plain").flag("ACCUMULATE", first > 0);
            let end = depth.min(first + round);
            recorder.dispatch(self.round(recorder.manager(), finish, first, end)?).map(drop)
        })
    }

    /// The product with the `finish` that `finish` defines. Its depth is at most [`MAX_DEPTH`].
    #[cfg(feature = "learn")]
    pub fn finished(&self, gpu: &Manager, finish: Joined) -> Result<Dispatch> {
        self.round(gpu, finish, 0, self.sizes[1])
    }

    fn round(&self, gpu: &Manager, finish: Joined, first: usize, end: usize) -> Result<Dispatch> {
        let common = (wgsl!("kernels/matmul").and(finish).with_quads(gpu))
            .flag("TRANSPOSE_A", self.a.is_transposed)
            .flag("TRANSPOSE_B", self.b.is_transposed)
            .flag("TEXTURES", self.a.image.is_some())
            .flag("ROW_SUMS", self.has_row_sums);
        let ([rows, _, columns], (parts, part_len)) = (self.sizes, self.parts);
        let task = Task {
            a: self.a.region.placement(),
            b: self.b.region.placement(),
            product: self.product.placement(),
            rows: rows as u32,
            columns: columns as u32,
            first_depth: quads(first),
            end_depth: quads(end),
            depth_a_part: quads((end - first).div_ceil(parts)),
            quads_a_part: quads(part_len),
            parts: parts as u32,
            extra_quad: quads(self.extra),
        };
        let (dispatch, Tile { side, invocations }) = variant(gpu, common)?;
        Ok((self.a.bind(self.b.bind(dispatch, "b"), "a"))
            .bind("product", &self.product.tensor.untyped())
            .push(task)
            .over_folded(rows.div_ceil(side) * columns.div_ceil(side) * parts * invocations))
    }
}

/// The square of the product that a workgroup computes.
struct Tile {
    side: usize,
    invocations: usize,
}

/// The size of a subgroup, on a device that should multiply as `shuffle.wgsl` does.
pub(crate) fn shuffle_lanes(gpu: &Manager) -> Option<usize> {
    // A software driver's subgroups are its processor's vectors, so their size is fixed.
    let device = gpu.device();
    let lanes = device.limits.subgroup_size as usize;
    (device.kind == DeviceKind::Software && matches!(lanes, 4 | 8)).then_some(lanes)
}

fn variant(gpu: &Manager, common: Joined) -> Result<(Dispatch, Tile)> {
    let (files, tile) = match shuffle_lanes(gpu) {
        Some(lanes) => (
            wgsl!("kernels/matmul_shuffled").and(wgsl!("kernels/shuffle")).define("LANES", lanes),
            Tile { side: 4 * lanes, invocations: lanes },
        ),
        None => (wgsl!("kernels/matmul_tiled"), Tile { side: 64, invocations: 64 }),
    };
    Ok((common.and(files).entry(gpu, "multiply")?, tile))
}
