//! Sums and extremes of a whole tensor.

use bevy::math::UVec2;

use super::{Number, checks::check_len, profile::DeviceProfile, template::wgsl};
use crate::{
    compute::{Operation, Recorder, Tensor},
    error::Result,
    shader::Element,
};

/// The push constants of `reduce.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct ReduceParams {
    /// For `sort_key.wgsl`. They are chosen so that the wanted number has the lowest key.
    flips: UVec2,
    len: u32,
    /// The bits of the result for no numbers.
    identity: u32,
}

/// Reduces a tensor to one number, which it writes to a tensor or view of one element.
///
/// The extremes skip NaN, and take -0.0 as less than 0.0.
///
/// ```
/// # use bevy_kompute::{kernels::Reduce, prelude::*};
/// let gpu = Manager::new()?;
/// let (heights, range) = (gpu.tensor(&[2.0_f32, -1.0, 5.0])?, gpu.zeros(2)?);
/// gpu.sequence()
///     .record(Reduce::min(&heights, &range.view(..1)?))?
///     .record(Reduce::max(&heights, &range.view(1..)?))?
///     .download(&range)?
///     .eval()?;
/// assert_eq!(*range.read()?, [-1.0, 5.0]);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "an operation does nothing until a sequence records it"]
pub struct Reduce<T: Number> {
    input: Tensor<T>,
    operator: Operator,
    output: Output<T>,
}

#[derive(Clone, Copy, Debug)]
enum Operator {
    Sum,
    Min,
    Max,
}

#[derive(Clone, Debug)]
enum Output<T: Number> {
    Value(Tensor<T>),
    Index(Tensor<u32>),
}

impl<T: Number> Reduce<T> {
    /// The sum, or 0 for no numbers. Integers wrap. Floats are added in groups, in the same way
    /// each time on one device.
    pub fn sum(input: &Tensor<T>, output: &Tensor<T>) -> Self {
        Self {
            input: input.clone(),
            operator: Operator::Sum,
            output: Output::Value(output.clone()),
        }
    }

    /// The least number. With none, it is the type's `MAX`, or infinity.
    pub fn min(input: &Tensor<T>, output: &Tensor<T>) -> Self {
        Self { operator: Operator::Min, ..Self::sum(input, output) }
    }

    /// The greatest number. With none, it is the type's `MIN`, or minus infinity.
    pub fn max(input: &Tensor<T>, output: &Tensor<T>) -> Self {
        Self { operator: Operator::Max, ..Self::sum(input, output) }
    }

    /// The first index of the least number. With none, it is `u32::MAX`.
    pub fn argmin(input: &Tensor<T>, index: &Tensor<u32>) -> Self {
        Self { input: input.clone(), operator: Operator::Min, output: Output::Index(index.clone()) }
    }

    /// The first index of the greatest number. With none, it is `u32::MAX`.
    pub fn argmax(input: &Tensor<T>, index: &Tensor<u32>) -> Self {
        Self { operator: Operator::Max, ..Self::argmin(input, index) }
    }
}

impl<T: Number> Operation for Reduce<T> {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let (output, word) = match &self.output {
            Output::Value(value) => (value.cast::<u32>()?, 0),
            Output::Index(index) => (index.clone(), 1),
        };
        check_len("the output of Reduce", 1, output.len())?;
        let ([always, if_signed], [lowest, highest]) = (T::FLIPS, T::EXTREMES);
        // The extremes compare bits, so one kernel serves every type.
        let (number, flips, identity) = match self.operator {
            Operator::Sum => (T::WGSL, [0, 0], 0),
            Operator::Min => ("u32", [always, if_signed], highest),
            Operator::Max => ("u32", [!always, if_signed], lowest),
        };
        let template = (wgsl!("kernels/reduce").include(wgsl!("kernels/sort_key")))
            .declare::<ReduceParams>()
            .define("NUMBER", number)
            .flag("SUM", matches!(self.operator, Operator::Sum));
        let (gpu, len, input) = (recorder.manager(), self.input.len(), self.input.untyped());
        let params = ReduceParams { flips: flips.into(), len: len as u32, identity };
        let tiling = DeviceProfile::of(gpu).reduce;
        let partials = recorder.scratch::<[u32; 2]>(len.div_ceil(tiling.tile_len()).max(1))?;
        // The output may start at an offset that cannot be bound.
        let result = recorder.scratch::<u32>(2)?;
        let pass = |entry_point, len| -> Result<_> {
            let pass = template.clone().dispatch_tiled(gpu, entry_point, tiling, len)?;
            Ok(pass.bind("partials", &partials).push(params))
        };
        recorder
            .dispatch(pass("reduce_tiles", len.max(1))?.bind("input_vec4s", &input))?
            .dispatch(
                pass("reduce_partials", 1)?.bind("input", &input).bind("result", &result.untyped()),
            )?
            .copy(&result.view(word..=word)?, &output)?;
        Ok(())
    }
}
