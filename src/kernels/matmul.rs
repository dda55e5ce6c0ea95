//! The product of two matrices.

mod gemm;
mod matrix;
mod operand;

pub(crate) use gemm::Gemm;
#[cfg(feature = "learn")]
pub(crate) use gemm::MAX_DEPTH;
pub(crate) use matrix::Matrix;
#[cfg(feature = "learn")]
pub(crate) use operand::Operand;
pub(crate) use operand::{ImageCache, MatrixView, OperandLoader};

use super::checks::check_apart;
use crate::{
    compute::{Operation, Recorder, Tensor},
    error::{Error, Result},
};

/// Multiplies two row-major matrices of any size, either of which may be transposed first.
///
/// The sizes are the tensors' [shapes](Tensor::reshape). The product needs only the right length.
///
/// On a software driver it keeps a copy of each operand in an image. Reuse the operation
/// there, since a new one allocates its images again.
///
/// ```
/// # use bevy_kompute::{kernels::Matmul, prelude::*};
/// let gpu = Manager::new()?;
/// let a = gpu.tensor(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0])?.reshape(&[2, 3])?;
/// let product = gpu.zeros(4)?;
/// gpu.sequence().record(Matmul::new(&a, &a, &product).transpose_b())?.download(&product)?.eval()?;
/// assert_eq!(*product.read()?, [14.0, 32.0, 32.0, 77.0]);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[doc(alias = "gemm", alias = "sgemm", alias = "mm")]
#[derive(Clone, Debug)]
#[must_use = "an operation does nothing until a sequence records it"]
pub struct Matmul {
    operands: [Tensor<f32>; 2],
    is_transposed: [bool; 2],
    product: Tensor<f32>,
    images: ImageCache,
}

impl Matmul {
    /// Writes `a` times `b` to `product`.
    pub fn new(a: &Tensor<f32>, b: &Tensor<f32>, product: &Tensor<f32>) -> Self {
        let operands = [a.clone(), b.clone()];
        Self {
            operands,
            is_transposed: [false; 2],
            product: product.clone(),
            images: ImageCache::default(),
        }
    }

    /// Takes the transpose of `a` in its place.
    pub fn transpose_a(mut self) -> Self {
        self.is_transposed[0] = true;
        self
    }

    /// Takes the transpose of `b` in its place.
    pub fn transpose_b(mut self) -> Self {
        self.is_transposed[1] = true;
        self
    }

    /// An operand as it is stored, and its shape as it is multiplied.
    fn operand(&self, index: usize) -> Result<(Matrix, [usize; 2])> {
        let (name, tensor) = (["a", "b"][index], &self.operands[index]);
        check_apart("Matmul", (name, tensor), ("product", &self.product))?;
        let shape = tensor.shape();
        let [rows, columns] = shape[..] else {
            return refuse(format!(
                "`{name}` has the shape {shape:?}, and needs two axes: call `reshape` on it"
            ));
        };
        let shape = if self.is_transposed[index] { [columns, rows] } else { [rows, columns] };
        Ok((Matrix::packed(tensor, rows, columns), shape))
    }
}

fn refuse<T>(problem: String) -> Result<T> {
    Err(Error::Range { tensor: "Matmul".into(), problem })
}

impl Operation for Matmul {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let ((a, [rows, depth]), (b, [inner, columns])) = (self.operand(0)?, self.operand(1)?);
        if depth != inner {
            return refuse(format!(
                "{rows}x{depth} cannot multiply {inner}x{columns}: the first needs as many columns \
                 as the second has rows, after any transposes"
            ));
        }
        if Some(self.product.len()) != rows.checked_mul(columns) {
            return refuse(format!(
                "{rows}x{depth} times {inner}x{columns} is {rows}x{columns}, but `product` has {} \
                 elements",
                self.product.len()
            ));
        }
        recorder.depend_on(&a.tensor)?.depend_on(&b.tensor)?.depend_on(&self.product)?;
        if self.product.is_empty() || depth == 0 {
            return recorder.fill(&self.product, 0.0).map(drop);
        }
        let mut loader =
            OperandLoader::new(recorder.manager(), &self.images, rows.max(depth).max(columns));
        let (a, b) = (a.padded(recorder)?, b.padded(recorder)?);
        let a = loader.load(recorder, MatrixView::of(&a))?.transposed(self.is_transposed[0]);
        let b = loader.load(recorder, MatrixView::of(&b))?.transposed(self.is_transposed[1]);
        Matrix::packed(&self.product, rows, columns).write_padded(recorder, |recorder, product| {
            Gemm::new(a, b, MatrixView::of(product), [rows, depth, columns]).record(recorder)
        })
    }
}
