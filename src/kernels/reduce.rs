//! Sums and extremes of a whole tensor.

use super::{Number, checks::check_len, shader::shader, tuning::Tuning};
use crate::{Operation, Recorder, Result, Tensor};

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
    goal: Goal,
    output: Output<T>,
}

#[derive(Clone, Copy, Debug)]
enum Goal {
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
        Self { input: input.clone(), goal: Goal::Sum, output: Output::Value(output.clone()) }
    }

    /// The least number. With none, it is the type's `MAX`, or infinity.
    pub fn min(input: &Tensor<T>, output: &Tensor<T>) -> Self {
        Self { goal: Goal::Min, ..Self::sum(input, output) }
    }

    /// The greatest number. With none, it is the type's `MIN`, or minus infinity.
    pub fn max(input: &Tensor<T>, output: &Tensor<T>) -> Self {
        Self { goal: Goal::Max, ..Self::sum(input, output) }
    }

    /// The first index of the least number. With none, it is `u32::MAX`.
    pub fn argmin(input: &Tensor<T>, index: &Tensor<u32>) -> Self {
        Self { input: input.clone(), goal: Goal::Min, output: Output::Index(index.clone()) }
    }

    /// The first index of the greatest number. With none, it is `u32::MAX`.
    pub fn argmax(input: &Tensor<T>, index: &Tensor<u32>) -> Self {
        Self { goal: Goal::Max, ..Self::argmin(input, index) }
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
        let (defines, flips, neutral): (&[_], _, _) = match self.goal {
            Goal::Sum => (&[("NUMBER", T::WGSL), ("SUM", "1")], [0, 0], 0),
            Goal::Min => (&[("NUMBER", "u32")], [always, if_signed], highest),
            Goal::Max => (&[("NUMBER", "u32")], [!always, if_signed], lowest),
        };
        let (gpu, len, input) = (recorder.manager(), self.input.len(), self.input.untyped());
        let tiling = Tuning::of(gpu).reduce;
        let partials = recorder.scratch::<[u32; 2]>(len.div_ceil(tiling.tile()).max(1))?;
        // The output may start at an offset that cannot be bound.
        let result = recorder.scratch::<u32>(2)?;
        let pass = |entry, reach| -> Result<_> {
            let pass = shader!("reduce").over(gpu, entry, defines, tiling, reach)?;
            Ok(pass.bind("partials", &partials).push(flips).push(len as u32).push(neutral))
        };
        recorder
            .dispatch(pass("reduce_tiles", len.max(1))?.bind("input_quads", &input))?
            .dispatch(pass("finish", 1)?.bind("input", &input).bind("result", &result.untyped()))?
            .copy(&result.view(word..=word)?, &output)?;
        Ok(())
    }
}
