//! Data on the GPU, with its copy on the host.
//!
//! [`Tensor`] and [`ImageTensor`] are typed handles. Each has a [`View`] of a [`Storage`], which all
//! clones and views of it share.

mod bindable;
mod builder;
pub(super) mod fill;
mod image;
mod kind;
mod readout;
mod scratch;
mod storage;
mod typed;

pub use bindable::{Bindable, Bound, Elements};
pub(crate) use bindable::{Data, ElementType, ImageView, Resource};
pub use builder::TensorBuilder;
pub use image::{ImageSize, ImageTensor};
pub use kind::TensorKind;
pub use readout::Readout;
pub(super) use scratch::ScratchTensors;
pub(super) use storage::{CurrentMemory, Freshness, ResizeEpoch, UsageGuard};
pub(crate) use storage::{Storage, View};
pub use typed::Tensor;
