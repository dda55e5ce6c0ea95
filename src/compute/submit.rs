//! Takes recorded work to the GPU, and brings its results back.
//!
//! 1. [`work`] is what comes in: a system's [`FrameWork`], or a sequence's [`ReplayWork`].
//! 2. The [`Sequencer`](sequencer::Sequencer) gives it one order, behind the host writes that it
//!    must see. It makes a `Run` for the back end, and a [`Submission`] for the results.
//! 3. The run waits in the [`PendingQueue`](pending::PendingQueue) until the runs that it conflicts
//!    with, which [`hazards`] finds, have gone far enough.
//! 4. The [`Scheduler`]'s submit thread hands it to the back end's queue.
//! 5. The scheduler's retire thread waits for the GPU. The back end then copies the downloads into
//!    the submission's [`Readback`](readback::Readback)s.
//! 6. [`Submission::complete`] puts those in their tensors, and runs the after-hooks. The scheduler
//!    calls it for an [`Evaluation`]. For a frame's work and a job's, the plugin's system does.

mod buffer_pool;
mod evaluation;
mod hazards;
mod pending;
mod readback;
mod scheduler;
mod sequencer;
mod submission;
mod wakeup;
mod work;

pub use evaluation::Evaluation;
pub(super) use readback::Destination;
pub(super) use readback::EventTrigger;
pub(crate) use readback::{DownloadEvent, DownloadSink, FinishedDownload};
pub(super) use scheduler::{RunningScheduler, Scheduler};
pub use submission::Timing;
pub(crate) use submission::{RecordingResult, Submission};
pub(crate) use work::UserData;
pub(super) use work::{
    CompletionActions, EvalOptions, FrameWork, Hooks, ReplayWork, TensorDependency, TensorUse,
};
