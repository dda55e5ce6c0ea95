//! The safe model: manager, tensors, algorithms, sequences and operations. It needs no `App`.
//!
//! It may import `backend`, `plan` and `shader`.
//!
//! Operations are turned into commands by the [`Recorder`]. The scheduler gives recordings their
//! order, and puts each tensor's pending host writes in front of the first command that needs them.

mod algorithm;
mod arrival;
mod dispatch;
mod evaluation;
mod image;
mod manager;
mod open;
mod operation;
mod pattern;
pub mod raw;
mod readout;
mod recorder;
mod recording;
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
pub use image::{ImageSize, ImageTensor};
pub use manager::Manager;
pub(crate) use open::OpenRecording;
pub use operation::{Operation, builtin as ops};
pub use readout::Readout;
pub use recorder::Recorder;
pub(crate) use recorder::shorthands;
pub(crate) use recording::Receiver;
use recording::{Mode, Recording};
pub use resource::{Bindable, Bound, Elements};
pub use sequence::Sequence;
pub(crate) use storage::{View, host_block};
pub use tensor::Tensor;
pub use tensor_builder::{TensorBuilder, TensorKind};
pub(crate) use ticket::{Report, Ticket};
