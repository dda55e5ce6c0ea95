//! The safe model: manager, tensors, algorithms, sequences and operations. It needs no `App`, and
//! knows no `World`.
//!
//! Work moves through it in one direction:
//!
//! 1. [`record`] turns operations into commands, and notes which tensors they use.
//! 2. [`submit`] gives the recordings one order, and puts each tensor's pending host writes in front
//!    of the first command that needs them. It hands them to the back end's queues, and when the GPU
//!    is done, copies the downloads to their tensors and runs the after-hooks.
//!
//! Each module imports only those after it here: `record`, [`manager`], `submit`, [`algorithm`],
//! [`tensor`], [`context`].

mod algorithm;
#[cfg(feature = "render")]
mod backup;
mod context;
mod manager;
#[cfg(all(test, model_check))]
mod model_check;
#[cfg(vulkan)]
pub mod raw;
mod record;
mod submit;
mod tensor;

pub use algorithm::Algorithm;
pub(crate) use manager::DeviceOwner;
pub use manager::{Manager, MemoryReport, TensorUsage};
#[cfg(feature = "learn")]
pub(crate) use record::Precompiled;
pub use record::{Dispatch, Extent, Operation, Recorder, Sequence, ops};
pub(crate) use record::{SystemRecording, shorthands};
pub(crate) use submit::{
    DownloadEvent, DownloadSink, FinishedDownload, RecordingResult, Submission, UserData,
};
pub use submit::{Evaluation, Timing};
#[cfg(feature = "render")]
pub(crate) use tensor::ImageView;
pub use tensor::{
    Bindable, Bound, Elements, ImageSize, ImageTensor, Readout, Tensor, TensorBuilder, TensorKind,
};
pub(crate) use tensor::{Storage, View};
