//! Turns operations into commands.
//!
//! An [`Operation`] records itself into a [`Recorder`], which appends commands to a
//! [`Recording`](recording::Recording), and tells a [`Tracker`](recording::Tracker) of each tensor
//! that they use. There are two ways to record, each with its own tracker:
//!
//! | | runs | sees the host's writes | gives the scheduler |
//! | --- | --- | --- | --- |
//! | [`SystemRecording`] | once, with its frame | up to each operation | a `FrameWork` |
//! | [`Sequence`], through [`replay`] | any number of times | up to each evaluation | a `ReplayWork` |

mod dispatch;
mod download_into;
mod operation;
pub mod ops;
#[cfg(feature = "learn")]
mod precompiled;
mod recorder;
mod recording;
mod replay;
mod sequence;
mod shorthand;
mod system;

pub use dispatch::{Dispatch, Extent};
pub use operation::Operation;
#[cfg(feature = "learn")]
pub(crate) use precompiled::Precompiled;
pub use recorder::Recorder;
pub use sequence::Sequence;
pub(crate) use shorthand::shorthands;
pub(crate) use system::SystemRecording;
