//! What the scheduler asks of a queue, and what it gets back.

use std::{collections::VecDeque, time::Duration};

use super::{GateHandle, Run};
use crate::error::Result;

/// Executes runs on one queue, in order. Its owner retires the batches of all the device's queues,
/// and closes the queues, before it drops any of them.
pub(crate) trait BackendQueue: Send + Sync {
    /// Allocates what a run must never lack, such as the first staging memory. It is called before
    /// the queue's first run.
    fn prepare(&self) -> Result<()> {
        Ok(())
    }

    /// Whether the queue can wait for another with no help from the host.
    fn can_chain(&self) -> bool {
        false
    }

    /// Submits all of `runs`, whose dependencies the scheduler has satisfied, or fails them. On a
    /// device that can be waited for, it blocks while another thread holds the queue, and while all
    /// staging memory is in use.
    ///
    /// It calls `wake_retirer` as soon as a clocked run is on the queue. The host's clock stops
    /// only when a thread sees the batch end, and the next submit may block for a whole rendered
    /// frame.
    fn submit(&self, runs: VecDeque<Run>, gate: &GateHandle, wake_retirer: &dyn Fn());

    /// Waits for the oldest batch, and gives its sinks their results. Returns `false` if there is
    /// none, or if it is still running on a device that cannot be waited for.
    fn retire_oldest(&self) -> bool;

    /// Waits until the driver has released all that this queue's retired batches used, which
    /// includes other queues' semaphores.
    fn close(&self, _: &GateHandle) {}
}

/// Receives a run's results. It is called under the queue's locks, so it must not run the user's
/// code.
pub(crate) trait ResultSink: Send + Sync {
    /// Takes the part of a download that starts at `offset`.
    fn receive(&self, download: usize, offset: usize, bytes: &[u8]);

    /// Reports the outcome. It is called once, after all calls of `receive`.
    fn finish(&self, outcome: Result<RunTimes>);
}

/// How long a run took.
#[derive(Clone, Debug, Default)]
pub(crate) struct RunTimes {
    /// The time of each of its list's timestamps, since the first of them.
    pub stamps: Vec<Duration>,
    /// The time of the whole run, if it is clocked by timestamps.
    pub on_gpu: Option<Duration>,
    /// The total time of its batches by the host's clock, each from when the queue reached it.
    pub on_host: Duration,
}
