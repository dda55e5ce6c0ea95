//! What the scheduler asks of a queue, and what it gets back.

use std::{collections::VecDeque, time::Duration};

use super::{GateHandle, Run};
use crate::error::Result;

/// Runs programs on a queue, in order. Its owner retires the batches of all runners, and closes them,
/// before it drops any.
pub(crate) trait BackendQueue: Send + Sync {
    /// Makes what no run may later fail for the lack of.
    fn prepare(&self) -> Result<()> {
        Ok(())
    }

    /// Whether the queue can wait for another with no help from the host.
    fn can_chain(&self) -> bool {
        false
    }

    /// Submits all of `runs`, which have no obstacles, or fails them. Where it can wait, it blocks
    /// while the queue's lock is taken, and while the GPU has all the staging memory.
    ///
    /// It calls `wake_retirer` once a clocked run is on the queue, since the host's clock stops only
    /// when someone hears of the end, and the next submit may block for as long as a picture takes.
    fn submit(&self, runs: VecDeque<Run>, gate: &GateHandle, wake_retirer: &dyn Fn());

    /// Ends the oldest batch, and gives its sinks their results. Returns `false` if there is none, or
    /// if it is still running on a device that cannot be waited for.
    fn retire_oldest(&self) -> bool;

    /// Waits for the driver to let go of all that the retired batches used, of any runner's.
    fn close(&self, _: &GateHandle) {}
}

/// Takes a run's results. It is called under the runner's locks, so it runs no code of the user's.
pub(crate) trait ResultSink: Send + Sync {
    /// Takes the part of a download that starts at `offset`.
    fn receive(&self, download: usize, offset: usize, bytes: &[u8]);

    /// Called once and last.
    fn finish(&self, outcome: Result<RunTimes>);
}

/// How long a run took.
#[derive(Clone, Debug, Default)]
pub(crate) struct RunTimes {
    /// The time of each of its program's timestamps since the first.
    pub stamps: Vec<Duration>,
    /// All of a run that is clocked by timestamps.
    pub on_gpu: Option<Duration>,
    /// All of its batches, each from when its queue reached it, by the host's clock.
    pub on_host: Duration,
}
