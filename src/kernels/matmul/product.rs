//! Dispatches the product of padded matrices, in the variant that suits the device.

use bytemuck::{Pod, Zeroable};

use super::Matrix;
use crate::{
    DeviceKind, Dispatch, Element, Error, Manager, Recorder, Result, Tensor,
    kernels::joined::{Joined, wgsl},
};

/// The most of the inner dimension that one invocation takes. It keeps clear of the 65,535
/// iterations after which lavapipe ends a shader's loops.
pub(crate) const MAX_DEPTH: usize = 1 << 15;

/// A matrix within a tensor, whose start and rows are whole quads.
#[derive(Clone)]
pub(crate) struct Operand {
    tensor: Tensor<f32>,
    placement: Placement,
    is_transposed: bool,
}

#[derive(Clone, Copy, Pod, Zeroable, Element)]
#[repr(C)]
struct Placement {
    first_quad: u32,
    quads_a_row: u32,
}

/// `Task` in `matmul.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable, Element)]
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

impl Operand {
    pub fn new(tensor: &Tensor<f32>, first: usize, stride: usize) -> Self {
        let placement = Placement { first_quad: quads(first), quads_a_row: quads(stride) };
        Self { tensor: tensor.clone(), placement, is_transposed: false }
    }

    pub fn of(matrix: &Matrix) -> Self {
        Self::new(&matrix.tensor, 0, matrix.stride)
    }

    pub fn transposed(self, is_transposed: bool) -> Self {
        Self { is_transposed, ..self }
    }
}

/// `a` times `b`. Along the inner dimension, each must be followed by zeros or by its tensor's end.
pub(crate) struct Product {
    a: Operand,
    b: Operand,
    product: Operand,
    /// The product's rows, the inner dimension, and the product's columns.
    sizes: [usize; 3],
    /// How many products the inner dimension is divided into, and the numbers from one to the next.
    pub parts: (usize, usize),
    /// Where `finish` finds its biases in `b`, or where the sums of `a`'s rows go in the product.
    pub extra: usize,
    pub has_row_sums: bool,
}

impl Product {
    pub fn new(a: Operand, b: Operand, product: Operand, sizes: [usize; 3]) -> Self {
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
        let common = (wgsl!("kernels/matmul").and(finish))
            .flag("TRANSPOSE_A", self.a.is_transposed)
            .flag("TRANSPOSE_B", self.b.is_transposed)
            .flag("ROW_SUMS", self.has_row_sums);
        let ([rows, _, columns], (parts, part_len)) = (self.sizes, self.parts);
        let task = Task {
            a: self.a.placement,
            b: self.b.placement,
            product: self.product.placement,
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
        Ok(dispatch
            .bind("a", &self.a.tensor)
            .bind("b", &self.b.tensor)
            .bind("product", &self.product.tensor)
            .push(task)
            .over_folded(rows.div_ceil(side) * columns.div_ceil(side) * parts * invocations))
    }
}

/// The square of the product that a workgroup computes.
struct Tile {
    side: usize,
    invocations: usize,
}

fn variant(gpu: &Manager, common: Joined) -> Result<(Dispatch, Tile)> {
    let device = gpu.device();
    // A software driver's subgroups are its processor's vectors, so their size is fixed.
    let lanes = device.limits.subgroup_size as usize;
    if device.kind == DeviceKind::Software && matches!(lanes, 4 | 8) {
        let shuffled = wgsl!("kernels/matmul_shuffled").define("LANES", lanes);
        match common.clone().and(shuffled).entry(gpu, "multiply") {
            Err(Error::Unsupported { .. }) => {}
            dispatch => return Ok((dispatch?, Tile { side: 4 * lanes, invocations: lanes })),
        }
    }
    let tiled = common.and(wgsl!("kernels/matmul_tiled")).entry(gpu, "multiply")?;
    Ok((tiled, Tile { side: 64, invocations: 64 }))
}
