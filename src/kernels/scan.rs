//! Prefix sums.

use super::{
    Number,
    checks::check_len,
    profile::{DeviceProfile, Partitioning},
    template::wgsl,
};
use crate::{
    compute::{Dispatch, Operation, Recorder, Tensor},
    error::{Error, Result},
    shader::Element,
};

/// The push constants of both variants.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct ScanParams {
    len: u32,
    is_inclusive: u32,
}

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
#[doc(alias = "prefix sum", alias = "cumsum")]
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
        let variant = DeviceProfile::of(gpu).scan;
        let template = match variant {
            Partitioning::Tiled(_) => {
                wgsl!("kernels/scan_tiled").include(wgsl!("kernels/workgroup_scan"))
            }
            Partitioning::Serial(_) => wgsl!("kernels/scan_serial"),
        };
        let template = template
            .declare::<ScanParams>()
            .define("NUMBER", T::WGSL)
            .flag("FLAGS", self.counts_flags);
        let pass = |entry_point, len, output: &Tensor<T>| -> Result<Dispatch> {
            let mut pass =
                template.clone().dispatch_tiled(gpu, entry_point, variant.tiling(), len)?;
            if variant.is_serial() {
                pass = pass.bind("input_vec4s", &self.input.untyped());
                pass = pass.bind("output_vec4s", &output.untyped());
            }
            let params = ScanParams { len: len as u32, is_inclusive: self.is_inclusive.into() };
            Ok(pass.bind("input", &self.input).bind("output", output).push(params))
        };

        // Nothing follows the last partition, so its total is not needed.
        let partition_len = variant.partition_len();
        let carries = recorder.scratch::<T>(len.saturating_sub(1) / partition_len)?;
        if !carries.is_empty() {
            recorder.dispatch(pass("scan_totals", carries.len() * partition_len, &carries)?)?;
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
        // The lengths are equal, so the tensors are the same if their first elements are.
        if self.input.overlaps(&self.output)
            && !self.input.view(..1)?.overlaps(&self.output.view(..1)?)
        {
            let problem =
                "`input` and `output` overlap in partition_len: make them the same, or apart";
            return Err(Error::Range { tensor: "Scan".into(), problem: problem.into() });
        }
        self.record_unchecked(recorder)
    }
}
