//! The element-wise product.

use crate::{
    compute::{Operation, Recorder, Tensor},
    error::{Error, Result},
    shader::{Element, Scalar, Source},
};

/// Multiplies two tensors element by element, into a third, which may be one of the two.
///
/// The elements are 32- or 64-bit integers, floats, or vectors of those.
#[derive(Clone, Debug)]
pub struct Multiply<T: Element>([Tensor<T>; 3]);

impl<T: Element> Multiply<T> {
    /// `product[i] = left[i] * right[i]`.
    pub fn new(left: &Tensor<T>, right: &Tensor<T>, product: &Tensor<T>) -> Self {
        Self([left.clone(), right.clone(), product.clone()])
    }
}

impl<T: Element> Operation for Multiply<T> {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        use Scalar::{F16, F32, F64, I32, I64, U32, U64};
        let [left, right, product] = &self.0;
        let Some((scalar @ (F16 | F32 | F64 | I32 | I64 | U32 | U64), count)) =
            T::layout().scalars()
        else {
            return Err(Error::Layout {
                shader: "Multiply".into(),
                problem: format!(
                    "{} is not made of floats or of 32- or 64-bit integers",
                    T::layout()
                ),
            });
        };
        let expected = left.len();
        if let Some(found) = [right.len(), product.len()].into_iter().find(|&len| len != expected) {
            return Err(Error::Length { what: "Multiply".into(), expected, found });
        }
        if product.overlaps_in_part(left) || product.overlaps_in_part(right) {
            let problem = "the product overlaps a factor in part: make it that factor, or give it \
                           its own memory";
            return Err(Error::Range { tensor: "Multiply".into(), problem: problem.into() });
        }
        let multiply =
            recorder.manager().shared_algorithm(std::any::type_name::<Self>(), || {
                let enable = if scalar == F16 { "enable f16;" } else { "" };
                let kernel = include_str!("../../../../shaders/multiply.wgsl");
                Source::wgsl(format!("{enable} alias Number = {scalar}; {kernel}"))
                    .label("Multiply")
            })?;
        recorder
            .dispatch(multiply.arg(left).arg(right).arg(product).over_folded(expected * count))?;
        Ok(())
    }
}
