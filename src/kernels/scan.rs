//! Prefix sums.

use super::{
    Number,
    checks::check_len,
    shader::shader,
    tuning::{Tuning, Variant},
};
use crate::{Dispatch, Error, Operation, Recorder, Result, Tensor};

/// Writes the running sum of a tensor to another of the same length, or to itself.
///
/// Integers wrap. Floats are added in groups, so they round differently from a plain loop, but in
/// the same way each time on one device.
///
/// ```
/// # use bevy_kompute::{kernels::Scan, prelude::*};
/// let gpu = Manager::new()?;
/// let sizes = gpu.tensor(&[3_u32, 1, 4])?;
/// gpu.sequence().record(Scan::exclusive(&sizes, &sizes))?.download(&sizes)?.eval()?;
/// assert_eq!(*sizes.read()?, [0, 3, 4]);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "an operation does nothing until a sequence records it"]
pub struct Scan<T: Number> {
    input: Tensor<T>,
    output: Tensor<T>,
    is_inclusive: bool,
    counts_flags: bool,
}

impl<T: Number> Scan<T> {
    /// `output[i]` is the sum of `input[..i]`.
    pub fn exclusive(input: &Tensor<T>, output: &Tensor<T>) -> Self {
        let (input, output) = (input.clone(), output.clone());
        Self { input, output, is_inclusive: false, counts_flags: false }
    }

    /// `output[i]` is the sum of `input[..=i]`.
    pub fn inclusive(input: &Tensor<T>, output: &Tensor<T>) -> Self {
        Self { is_inclusive: true, ..Self::exclusive(input, output) }
    }

    /// Records a scan whose tensors are known to fit each other.
    pub(super) fn record_unchecked(&self, recorder: &mut Recorder) -> Result<()> {
        let (gpu, len) = (recorder.manager(), self.input.len());
        let Tuning { variant, scan: tiling, .. } = *Tuning::of(gpu);
        let defines = [("NUMBER", T::WGSL), ("FLAGS", "1")];
        let defines = &defines[..1 + usize::from(self.counts_flags)];
        let shader = match variant {
            Variant::Tiled => shader!("scan_tiled"),
            Variant::Serial => shader!("scan_serial"),
        };
        let pass = |entry, len, output: &Tensor<T>| -> Result<Dispatch> {
            let mut pass = shader.over(gpu, entry, defines, tiling, len)?;
            if variant == Variant::Serial {
                pass = pass.bind("input_quads", &self.input.untyped());
                pass = pass.bind("output_quads", &output.untyped());
            }
            let pass = pass.bind("input", &self.input).bind("output", output);
            Ok(pass.push(len as u32).push(u32::from(self.is_inclusive)))
        };

        // The last part carries into nothing.
        let part = variant.part(tiling);
        let carries = recorder.scratch::<T>(len.saturating_sub(1) / part)?;
        if !carries.is_empty() {
            recorder.dispatch(pass("add_up", carries.len() * part, &carries)?)?;
            Self::inclusive(&carries, &carries).record_unchecked(recorder)?;
        }
        recorder.dispatch(pass("scan", len, &self.output)?.bind("carries", &carries))?;
        Ok(())
    }
}

impl Scan<u32> {
    /// `output[i]` is how many of `flags[..=i]` are not zero.
    pub(super) fn count_flags(flags: &Tensor<u32>, output: &Tensor<u32>) -> Self {
        Self { counts_flags: true, ..Self::inclusive(flags, output) }
    }
}

impl<T: Number> Operation for Scan<T> {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        check_len("the output of Scan", self.input.len(), self.output.len())?;
        if self.input.overlaps_in_part(&self.output) {
            let problem = "`input` and `output` overlap in part: make them the same, or apart";
            return Err(Error::Range { tensor: "Scan".into(), problem: problem.into() });
        }
        self.record_unchecked(recorder)
    }
}
