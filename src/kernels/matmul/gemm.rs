//! Dispatches the product of padded matrices, in the variant that the device's profile names.

use super::operand::{MatrixLayout, MatrixView, Operand};
use crate::{
    compute::{Dispatch, Manager, Recorder},
    error::Result,
    kernels::{
        profile::{DeviceProfile, MatmulVariant},
        template::{Template, wgsl},
    },
    shader::Element,
};

/// The longest stretch of the inner dimension that one invocation takes. It keeps clear of the 65,535
/// iterations after which lavapipe ends a shader's loops.
pub(crate) const MAX_DEPTH: usize = 1 << 15;

/// The push constants of `matmul.wgsl`. All but `rows`, `columns` and `splits` count `vec4`s.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct GemmParams {
    a: MatrixLayout,
    b: MatrixLayout,
    product: MatrixLayout,
    rows: u32,
    columns: u32,
    /// The range of the inner dimension that this dispatch covers.
    first_depth: u32,
    end_depth: u32,
    /// How much of that range each split takes.
    split_depth: u32,
    split_stride: u32,
    splits: u32,
    bias_offset: u32,
}

fn vec4s(numbers: usize) -> u32 {
    numbers.div_ceil(4) as u32
}

/// `a` times `b`. Along the inner dimension, each must be followed by zeros or by its tensor's end.
pub(crate) struct Gemm {
    a: Operand,
    b: Operand,
    product: MatrixView,
    /// The product's rows, the inner dimension (its depth), and the product's columns: M, K and N.
    sizes: [usize; 3],
    /// Split-K: how many pieces the inner dimension is divided into. Each piece writes a partial
    /// product of its own, which the caller sums.
    pub splits: usize,
    /// The numbers from one partial product to the next.
    pub split_stride: usize,
    /// Where the epilogue's biases start in its own buffer, or where the row sums go in the product's.
    pub bias_offset: usize,
    /// Whether the sums of `a`'s rows are written too. They are the gradient of a layer's biases.
    pub has_row_sums: bool,
}

impl Gemm {
    pub fn new(a: Operand, b: Operand, product: MatrixView, sizes: [usize; 3]) -> Self {
        Self {
            a,
            b,
            product,
            sizes,
            splits: 1,
            split_stride: 0,
            bias_offset: 0,
            has_row_sums: false,
        }
    }

    /// Records the plain product, in as many dispatches as its depth needs.
    pub fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let (depth, step) = (self.sizes[1], self.splits * MAX_DEPTH);
        (0..depth).step_by(step).try_for_each(|first| {
            let epilogue = wgsl!("kernels/matmul_epilogue").flag("ACCUMULATE", first > 0);
            let end = depth.min(first + step);
            recorder.dispatch(self.dispatch(recorder.manager(), epilogue, first, end)?).map(drop)
        })
    }

    /// The product with another epilogue, as `matmul.wgsl` describes one. The depth is at most
    /// [`MAX_DEPTH`].
    #[cfg(feature = "learn")]
    pub fn with_epilogue(&self, gpu: &Manager, epilogue: Template) -> Result<Dispatch> {
        self.dispatch(gpu, epilogue, 0, self.sizes[1])
    }

    /// The dispatch that covers the inner dimension from `first` to `end`.
    fn dispatch(
        &self,
        gpu: &Manager,
        epilogue: Template,
        first: usize,
        end: usize,
    ) -> Result<Dispatch> {
        let profile = DeviceProfile::of(gpu);
        let (variant, tile, workgroup) = match profile.matmul {
            MatmulVariant::Tiled { tile } => {
                let workgroup = (tile / 8).pow(2);
                let variant = wgsl!("kernels/matmul_tiled").define("TILE", tile);
                (variant.define("WORKGROUP", workgroup), tile, workgroup)
            }
            MatmulVariant::Shuffled { lanes } => {
                let products = wgsl!("kernels/subgroup_product").define("LANES", lanes);
                (wgsl!("kernels/matmul_shuffled").include(products), 4 * lanes, lanes)
            }
        };
        let template = (wgsl!("kernels/matmul").include(variant).include(epilogue))
            .include_packed_vec4(&profile)
            .declare::<GemmParams>()
            .flag("TRANSPOSE_A", self.a.is_transposed)
            .flag("TRANSPOSE_B", self.b.is_transposed)
            .flag("TEXTURES", self.a.image.is_some())
            .flag("ROW_SUMS", self.has_row_sums);
        let [rows, _, columns] = self.sizes;
        let params = GemmParams {
            a: self.a.view.layout(),
            b: self.b.view.layout(),
            product: self.product.layout(),
            rows: rows as u32,
            columns: columns as u32,
            first_depth: vec4s(first),
            end_depth: vec4s(end),
            split_depth: vec4s((end - first).div_ceil(self.splits)),
            split_stride: vec4s(self.split_stride),
            splits: self.splits as u32,
            bias_offset: vec4s(self.bias_offset),
        };
        Ok((self.a.bind(self.b.bind(template.dispatch(gpu, "matmul")?, "b"), "a"))
            .bind("product", &self.product.tensor.untyped())
            .push(params)
            .over_folded(rows.div_ceil(tile) * columns.div_ceil(tile) * self.splits * workgroup))
    }
}
