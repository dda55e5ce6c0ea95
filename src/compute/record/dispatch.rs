//! One run of an algorithm: what it is given, and how many workgroups it has.

mod arguments;
mod extent;
mod indirect;
mod slices;

use std::{borrow::Cow, fmt, ops::Range, sync::atomic::Ordering};

pub use extent::Extent;
use slices::Slices;
use smallvec::{SmallVec, smallvec};

use super::{operation::Operation, recorder::Recorder};
use crate::{
    backend::{Command, Device},
    compute::{
        algorithm::{Algorithm, Kernel},
        tensor::{Bindable, ElementType, Resource, Tensor, View},
    },
    error::{Error, Result, within},
    plan::{DispatchCall, Groups},
    shader::Element,
};

/// An [`Algorithm`] with its bindings, push constants and extent. It is an [`Operation`], and is
/// checked against the shader when it is recorded.
///
/// Unless told otherwise, it runs over the length of the first tensor that it was given, or over
/// the size of the first image.
#[derive(Clone)]
#[must_use = "a dispatch does nothing until a sequence records it"]
pub struct Dispatch {
    algorithm: Algorithm,
    /// Those with no name are bound in order.
    resources: SmallVec<[(Option<Cow<'static, str>>, Resource); 3]>,
    /// Each pushed type with its size.
    push_types: SmallVec<[(ElementType, usize); 2]>,
    push_bytes: SmallVec<[u8; 16]>,
    workgroups: Workgroups,
    slices: Option<Slices>,
    label: Option<Cow<'static, str>>,
}

#[derive(Clone)]
enum Workgroups {
    FirstTensor,
    Over(Extent),
    Folded(usize),
    Counts([u32; 3]),
    Indirect(View),
}

impl Algorithm {
    /// Starts a dispatch, and gives `resource` to the binding called `name`.
    pub fn bind(&self, name: impl Into<Cow<'static, str>>, resource: &impl Bindable) -> Dispatch {
        Dispatch::new(self).bind(name, resource)
    }

    /// Starts a dispatch, and gives `resource` to the first binding.
    pub fn arg(&self, resource: &impl Bindable) -> Dispatch {
        Dispatch::new(self).arg(resource)
    }
}

impl Dispatch {
    /// A dispatch with nothing bound yet.
    pub fn new(algorithm: &Algorithm) -> Self {
        let (resources, push_types, push_bytes, slices, label) = Default::default();
        let (algorithm, workgroups) = (algorithm.clone(), Workgroups::FirstTensor);
        Self { algorithm, resources, push_types, push_bytes, workgroups, slices, label }
    }

    /// Gives `resource` to the binding called `name`. In GLSL that is the name of the block, of its
    /// instance, or of its only member.
    pub fn bind(mut self, name: impl Into<Cow<'static, str>>, resource: &impl Bindable) -> Self {
        self.resources.push((Some(name.into()), resource.bound().0));
        self
    }

    /// Gives `resource` to the next binding, in order of set and binding, that is not bound by name.
    /// Give either all that the shader declares, or just those that its entry point uses.
    pub fn arg(mut self, resource: &impl Bindable) -> Self {
        self.resources.push((None, resource.bound().0));
        self
    }

    /// Sets the next push constant. Push one struct for the whole block, or its members in turn.
    pub fn push<T: Element>(mut self, value: T) -> Self {
        self.push_types.push((ElementType::of::<T>(), size_of::<T>()));
        self.push_bytes.extend_from_slice(bytemuck::bytes_of(&value));
        self
    }

    /// Runs at least one invocation for each point of a 1D, 2D or 3D extent. The extent is rounded
    /// up to whole workgroups, so the shader may see ids beyond it.
    pub fn over(mut self, extent: impl Into<Extent>) -> Self {
        self.workgroups = Workgroups::Over(extent.into());
        self
    }

    /// As [`over`](Self::over), for a length that may need more workgroups than one axis allows. They
    /// are folded into rows, so the shader's index is `id.y * num_workgroups.x * SIZE + id.x`.
    pub fn over_folded(mut self, len: usize) -> Self {
        self.workgroups = Workgroups::Folded(len);
        self
    }

    /// Runs this many workgroups along each axis.
    pub fn groups(mut self, counts: [u32; 3]) -> Self {
        self.workgroups = Workgroups::Counts(counts);
        self
    }

    /// Runs as many workgroups as the first three elements of `counts` say, when the GPU gets here.
    ///
    /// If they pass the device's limit, none runs, and the evaluation ends with an error.
    pub fn indirect(mut self, counts: &Tensor<u32>) -> Self {
        self.workgroups = Workgroups::Indirect(counts.view.clone());
        self
    }

    /// Cuts the workgroups into `of` nearly equal slices, and runs only those in `range`. Each
    /// invocation has the ids that it has in the whole, so running every slice gives the same result.
    /// [`Job::sliced`](crate::Job::sliced) does that over many frames.
    ///
    /// An indirect dispatch cannot be sliced. Nor can a shader that reads the number of workgroups,
    /// which would be that of the slice, unless it runs [`over_folded`](Self::over_folded).
    pub fn slices(mut self, range: Range<u64>, of: u64) -> Self {
        self.slices = Some(Slices { range, of });
        self
    }

    /// The most slices that it can be cut into, with none of them empty.
    pub(crate) fn most_slices(&self) -> Result<u64> {
        let (whole, kernel) = (self.clone().slices(0..1, 1), self.algorithm.kernel());
        let counts = whole.counts(&kernel, &self.algorithm.context().device())?;
        whole.slicing(&kernel, counts).map(|(_, count)| count)
    }

    /// How many workgroups make the smallest slice, and how many of those there are.
    fn slicing(&self, kernel: &Kernel, counts: Option<[u32; 3]>) -> Result<(u64, u64)> {
        let refuse = |feature: &str, remedy: &str| {
            let what = format!("slicing a dispatch of {}", kernel.label);
            Err(Error::Unsupported { what, feature: feature.into(), remedy: remedy.into() })
        };
        match (counts.map(|counts| counts.map(u64::from)), &self.workgroups) {
            (None, _) => refuse("counts that the host knows", "and an indirect dispatch has none"),
            (Some([width, rows, _]), Workgroups::Folded(_)) => Ok((width, rows)),
            _ if kernel.reads_group_count() => refuse(
                "a shader that does not read the number of workgroups",
                "since a slice has fewer: push the size, or run it `over_folded`",
            ),
            (Some(counts), _) => Ok((1, counts.into_iter().fold(1, u64::saturating_mul))),
        }
    }

    /// Sets the name in [`Timing`](crate::Timing)s, which is otherwise the algorithm's.
    pub fn label(mut self, label: impl Into<Cow<'static, str>>) -> Self {
        self.label = Some(label.into());
        self
    }

    fn record_with(&self, recorder: &mut Recorder, kernel: &Kernel) -> Result<()> {
        let slots = arguments::assign(kernel, &self.resources)?;
        let push = self.push_constants(kernel)?;
        let counts = self.counts(kernel, recorder.device())?;
        let part = (self.slices.as_ref().map(|slices| {
            let (unit, count) = self.slicing(kernel, counts)?;
            slices.share(&kernel.label, count).map(|units| units.start * unit..units.end * unit)
        }))
        .transpose()?;
        // The default extent follows the first tensor, even where the shader does not use it.
        for view in self.resources.iter().filter_map(|(_, resource)| resource.view()) {
            recorder.depend_on_length(view)?;
        }
        let groups = match (counts, &self.workgroups) {
            (Some([0, ..]), _) => return Ok(()),
            (Some(counts), _) => Groups::Direct(counts),
            (None, Workgroups::Indirect(counts)) => {
                Groups::Indirect(indirect::guard(recorder, &kernel.label, counts)?)
            }
            (None, _) => unreachable!("only an indirect dispatch has no counts"),
        };
        let arguments = arguments::resolve(recorder, kernel, &slots)?;
        let device = recorder.device();
        let pipeline = match arguments::other_formats(kernel, &slots) {
            formats if formats.is_empty() => kernel.pipeline(device)?,
            formats => kernel.with_formats(formats)?.pipeline(device)?,
        };
        let Some((whole, part)) = counts.zip(part) else {
            recorder.push(Command::Dispatch(DispatchCall { pipeline, arguments, push, groups }));
            return Ok(());
        };
        for [first, counts] in slices::boxes(whole, part) {
            let (pipeline, arguments, push) = (pipeline.clone(), arguments.clone(), push.clone());
            let groups = Groups::Part { first, counts };
            recorder.push(Command::Dispatch(DispatchCall { pipeline, arguments, push, groups }));
        }
        Ok(())
    }

    fn push_constants(&self, kernel: &Kernel) -> Result<SmallVec<[u8; 16]>> {
        let size = kernel.interface.push.as_ref().map_or(0, |block| block.size() as usize);
        let mut block = smallvec![0; size];
        if size == 0 && self.push_types.is_empty() {
            return Ok(block);
        }
        let offsets = kernel.push_offsets(self.push_types.iter().map(|&(element, _)| element))?;
        let mut rest = &self.push_bytes[..];
        for (&(_, len), offset) in self.push_types.iter().zip(offsets) {
            let (value, offset) = (&rest[..len], (offset as usize).min(size));
            rest = &rest[len..];
            // A Rust struct may end in padding that the block does not have.
            let kept = len.min(size - offset);
            block[offset..offset + kept].copy_from_slice(&value[..kept]);
        }
        Ok(block)
    }

    /// The workgroup counts, or `None` if the GPU gives them.
    fn counts(&self, kernel: &Kernel, device: &Device) -> Result<Option<[u32; 3]>> {
        let size = kernel.interface.workgroup_size;
        let counts = match &self.workgroups {
            Workgroups::Indirect(_) => return Ok(None),
            Workgroups::Counts(counts) => counts.map(u64::from),
            Workgroups::Over(extent) => extent.groups(size),
            Workgroups::Folded(len) => {
                // Every device allows this many along an axis.
                let groups = (*len as u64).div_ceil(size[0].into());
                let short = groups.div_ceil(65_535).max(1);
                let long = groups.div_ceil(short);
                // A slice is made of whole rows, so they are short.
                if self.slices.is_some() { [short, long, 1] } else { [long, short, 1] }
            }
            Workgroups::FirstTensor => {
                let first = self.resources.iter().find_map(|(_, resource)| Extent::of(resource));
                let problem = "no tensor is bound to take the extent from: call `over` or `groups`";
                let refuse =
                    || Error::Binding { shader: kernel.label.clone(), problem: problem.into() };
                first.ok_or_else(refuse)?.groups(size)
            }
        };
        if counts.contains(&0) {
            return Ok(Some([0; 3]));
        }
        check_counts(&kernel.label, counts, device.info().limits.workgroup_count)?;
        Ok(Some(counts.map(|count| count as u32)))
    }
}

fn check_counts(shader: &str, counts: [u64; 3], most: [u32; 3]) -> Result<()> {
    (0..3).try_for_each(|axis| {
        let what = || format!("{shader}: workgroups along {}", ["x", "y", "z"][axis]);
        within("maxComputeWorkGroupCount", counts[axis], most[axis], what)
    })
}

impl Operation for Dispatch {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let kernel = recorder.use_algorithm(&self.algorithm)?;
        recorder.all_or_nothing(|recorder| self.record_with(recorder, &kernel)).or_else(|error| {
            let fallback = self.algorithm.fallback();
            if fallback.is_none_or(|old| self.record_with(recorder, &old).is_err()) {
                return Err(error);
            }
            if !kernel.is_refused.swap(true, Ordering::Relaxed) {
                bevy::log::error!("{error}; the last good version runs on");
            }
            Ok(())
        })
    }

    fn label(&self) -> String {
        self.label.as_deref().map_or_else(|| self.algorithm.label(), str::to_owned)
    }
}

impl fmt::Debug for Dispatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Dispatch").field(&Operation::label(self)).finish()
    }
}
