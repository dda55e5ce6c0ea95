//! The safe model: manager, tensors, algorithms, sequences and operations. It needs no `App`.
//!
//! It may import `backend`, `plan` and `shader`.
//!
//! Operations are turned into commands by the [`Recorder`]. The scheduler gives recordings their
//! order, and puts each tensor's pending host writes in front of the first command that needs them.

mod algorithm;
mod arrival;
#[cfg(feature = "render")]
mod backup;
mod dispatch;
mod evaluation;
mod home;
mod image;
mod manager;
mod memory_report;
mod open;
mod operation;
mod pattern;
#[cfg(vulkan)]
pub mod raw;
mod readout;
mod recorder;
mod recording;
mod recovery;
mod resource;
mod scheduler;
mod scratch;
mod sequence;
mod storage;
mod tensor;
mod tensor_builder;
mod ticket;

pub use algorithm::Algorithm;
pub(crate) use arrival::{Announce, Arrival, Followup};
pub use dispatch::{Dispatch, Extent};
pub use evaluation::{Evaluation, Timing};
use home::Home;
pub use image::{ImageSize, ImageTensor};
pub(crate) use manager::Maker;
pub use manager::Manager;
pub use memory_report::{MemoryReport, TensorUsage};
pub(crate) use open::OpenRecording;
pub use operation::{Operation, builtin as ops};
pub use readout::Readout;
pub use recorder::Recorder;
pub(crate) use recorder::shorthands;
pub(crate) use recording::Receiver;
use recording::{Mode, Recording};
#[cfg(feature = "render")]
pub(crate) use resource::ImageView;
pub use resource::{Bindable, Bound, Elements};
pub use sequence::Sequence;
pub(crate) use storage::{Storage, View};
pub use tensor::Tensor;
pub use tensor_builder::{TensorBuilder, TensorKind};
pub(crate) use ticket::{Report, Ticket};
