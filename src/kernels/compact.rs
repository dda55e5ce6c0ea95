//! Stream compaction.

use super::{
    Scan,
    checks::{check_apart, check_len, words_in},
    template::wgsl,
};
use crate::{
    compute::{Operation, Recorder, Tensor},
    error::{Error, Result},
    shader::Element,
};

/// Copies the flagged elements of a tensor to the front of another, in order, and counts them.
///
/// ```
/// # use bevy_kompute::{kernels::Compact, prelude::*};
/// let gpu = Manager::new()?;
/// let (sparks, alive) = (gpu.tensor(&[1.0_f32, 2.0, 3.0])?, gpu.tensor(&[1, 0, 1])?);
/// let (living, count) = (gpu.zeros(3)?, gpu.zeros(1)?);
/// let compact = Compact::new(&sparks, &alive, &living, &count);
/// gpu.sequence().record(compact)?.download(&living)?.download(&count)?.eval()?;
/// assert_eq!(living.read()?[..count.read()?[0] as usize], [1.0, 3.0]);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[doc(alias = "filter", alias = "stream compaction", alias = "copy_if")]
#[derive(Clone, Debug)]
#[must_use = "an operation does nothing until a sequence records it"]
pub struct Compact<T: Element> {
    values: Tensor<T>,
    keep: Tensor<u32>,
    output: Tensor<T>,
    count: Tensor<u32>,
    indirect: Option<(Tensor<u32>, u32)>,
}

impl<T: Element> Compact<T> {
    /// Keeps each of `values` whose `keep` is not zero. An element's size is a multiple of 4.
    ///
    /// `keep` and `output` are as long as `values`, and `count` has one element. The rest of
    /// `output`, after the kept elements, stays as it was.
    pub fn new(
        values: &Tensor<T>,
        keep: &Tensor<u32>,
        output: &Tensor<T>,
        count: &Tensor<u32>,
    ) -> Self {
        let (values, output) = (values.clone(), output.clone());
        Self { values, keep: keep.clone(), output, count: count.clone(), indirect: None }
    }

    /// Also writes `[count.div_ceil(per_group), 1, 1]` to the three elements of `groups`, for
    /// [`Dispatch::indirect`](crate::Dispatch::indirect).
    pub fn indirect(self, groups: &Tensor<u32>, per_group: u32) -> Self {
        Self { indirect: Some((groups.clone(), per_group)), ..self }
    }

    fn check(&self) -> Result<()> {
        check_len("`keep` of Compact", self.values.len(), self.keep.len())?;
        check_len("the output of Compact", self.values.len(), self.output.len())?;
        check_len("the count of Compact", 1, self.count.len())?;
        let (output, count) = (("output", &self.output), ("count", &self.count));
        check_apart("Compact", ("values", &self.values), output)?;
        check_apart("Compact", ("keep", &self.keep), output)?;
        check_apart("Compact", count, output)?;
        let Some((groups, per_group)) = &self.indirect else { return Ok(()) };
        check_len("the groups of Compact", 3, groups.len())?;
        if *per_group == 0 {
            let problem = "Compact: `per_group` is 0: give the kernel's workgroup size".into();
            return Err(Error::Data { problem });
        }
        check_apart("Compact", ("groups", groups), output)?;
        check_apart("Compact", ("groups", groups), count)
    }
}

impl<T: Element> Operation for Compact<T> {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let (gpu, len, words) = (recorder.manager(), self.values.len(), words_in::<T>("Compact")?);
        self.check()?;
        let kept = recorder.scratch::<u32>(len)?;
        Scan::count_flags(&self.keep, &kept).record_unchecked(recorder)?;
        let compact = (wgsl!("kernels/compact").dispatch_each(gpu, "compact", len * words)?)
            .bind("values", &self.values.untyped())
            .bind("keep", &self.keep)
            .bind("kept", &kept)
            .bind("output", &self.output.untyped())
            .push(words as u32);
        recorder.dispatch(compact)?;
        match len.checked_sub(1) {
            Some(last) => recorder.copy(&kept.view(last..)?, &self.count)?,
            None => recorder.fill(&self.count, 0)?,
        };
        if let Some((groups, per_group)) = &self.indirect {
            // `count` and `groups` may start at offsets that cannot be bound.
            let counts = recorder.scratch::<u32>(3)?;
            let count_groups =
                wgsl!("kernels/count_groups").dispatch(gpu, "count_groups")?.over(1_usize);
            recorder
                .copy(&self.count, &counts.view(..1)?)?
                .dispatch(count_groups.arg(&counts).push(*per_group))?
                .copy(&counts, groups)?;
        }
        Ok(())
    }
}
