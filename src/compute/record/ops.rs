//! The built-in operations. Sequences have a method for each but [`Multiply`].

mod multiply;

use std::{fmt, sync::Arc};

use smallvec::SmallVec;

use super::{operation::Operation, recorder::Recorder};
use crate::{
    backend::{Command, ImageShape, Region},
    compute::{
        submit::{DownloadEvent, EventTrigger},
        tensor::{Data, Elements, Storage, View, fill},
    },
    error::{Error, Result},
    plan::Identified,
};

pub use multiply::Multiply;

/// Copies on the GPU, between tensors, views and images of one length.
pub struct CopyElements {
    from: Data,
    to: Data,
}

impl CopyElements {
    /// Copies all of `from` over all of `to`.
    pub fn new<E: Elements>(from: &E, to: &impl Elements<Element = E::Element>) -> Self {
        Self { from: from.data(), to: to.data() }
    }

    fn describe(&self) -> String {
        format!("copying {} to {}", self.from.view.storage.label, self.to.view.storage.label)
    }

    /// Says why Vulkan cannot copy between these regions of one length.
    fn copy_problem(&self, from: &Region, to: &Region) -> Option<String> {
        let unaligned = |image: ImageShape, buffer: &Region| {
            let (start, alignment) = (buffer.bytes.start, image.texel_bytes().max(4));
            (!start.is_multiple_of(alignment)).then(|| {
                format!(
                    "the view starts at byte {start}, but needs an alignment of {alignment} bytes"
                )
            })
        };
        match (self.from.image, self.to.image) {
            (Some(a), Some(b)) => (ImageShape { format: b.format, ..a } != b).then(|| {
                format!("the images differ in size or kind: {:?} and {:?}", a.size, b.size)
            }),
            (Some(image), None) => unaligned(image, to),
            (None, Some(image)) => unaligned(image, from),
            (None, None) => {
                let overlap = from.bytes.start < to.bytes.end && to.bytes.start < from.bytes.end;
                (overlap && from.memory.id() == to.memory.id())
                    .then(|| "the views overlap: copy through a second tensor".into())
            }
        }
    }
}

impl Operation for CopyElements {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let from = recorder.use_tensor(&self.from.view, false)?;
        let to = recorder.use_tensor(&self.to.view, true)?;
        if from.len() != to.len() {
            let [found, expected] = [&from, &to].map(|at| at.len() as usize / self.to.view.stride);
            return Err(Error::Length { what: self.describe(), expected, found });
        }
        let is_itself = from.memory.id() == to.memory.id() && from.bytes == to.bytes;
        if from.len() == 0 || is_itself {
            return Ok(());
        }
        if let Some(problem) = self.copy_problem(&from, &to) {
            return Err(Error::Range { tensor: self.describe(), problem });
        }
        recorder.push(Command::Copy { from, to });
        Ok(())
    }
}

/// Sets every element on the GPU to one value.
pub struct Fill {
    to: Data,
    value: SmallVec<[u8; 16]>,
}

impl Fill {
    /// Fills all of `to`.
    pub fn new<E: Elements>(to: &E, value: E::Element) -> Self {
        Self { to: to.data(), value: bytemuck::bytes_of(&value).into() }
    }
}

impl Operation for Fill {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let to = recorder.use_tensor(&self.to.view, true)?;
        let emit = |command| recorder.push(command);
        match self.to.image {
            Some(shape) => {
                let row_bytes = shape.texel_bytes() as usize * shape.size[0] as usize;
                fill::fill_image(&to, row_bytes, &self.value, emit);
            }
            None => fill::fill_buffer(&to, &self.value, emit),
        }
        Ok(())
    }
}

/// Moves the host's pending writes to the GPU now.
///
/// Any work that uses a tensor does that by itself, so this only serves to move data ahead of time.
/// It never undoes what the GPU has written: to start again from old values, write them again.
#[doc(alias("staging", "OpSyncDevice"))]
pub struct Upload(View);

impl Upload {
    /// Uploads what was written to `tensor`.
    pub fn new(tensor: &impl Elements) -> Self {
        Self(tensor.data().view)
    }

    #[cfg(feature = "render")]
    pub(crate) fn of(view: View) -> Self {
        Self(view)
    }
}

impl Operation for Upload {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        recorder.use_tensor(&self.0, false).map(drop)
    }
}

/// Brings the GPU's values to the host's copy. Bytes that the host writes meanwhile are kept.
#[doc(alias("readback", "OpSyncLocal"))]
pub struct Download {
    from: View,
    event: Option<EventTrigger>,
}

impl Download {
    /// Downloads all of `tensor`, as it is at this point of the sequence.
    pub fn new<E: Elements>(tensor: &E) -> Self {
        Self { from: tensor.data().view, event: Some(<E::Element as DownloadEvent>::TRIGGER) }
    }

    /// Downloads all of a tensor, and raises no event.
    pub(crate) fn without_event(storage: &Arc<Storage>) -> Self {
        Self { from: View::of_bytes(storage.clone()), event: None }
    }
}

impl Operation for Download {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        recorder.download_to_host_copy(&self.from, self.event)
    }
}

macro_rules! debug_with_label {
    ($($name:ident $($field:tt).+),*) => {$(
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($name)).field(&self.$($field).+.storage.label).finish()
            }
        }
    )*};
}

debug_with_label!(CopyElements to.view, Fill to.view, Upload 0, Download from);
