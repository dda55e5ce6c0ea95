//! Follows one evaluation, or one frame's work, from the GPU back to the host.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, OnceLock},
    task::Waker,
    time::Duration,
};

use super::{
    readback::{FinishedDownload, Readback},
    work::{CompletionActions, UserData},
};
use crate::{
    backend::{QueueIndex, ResultSink, RunTimes, SyncPoint},
    compute::tensor::UsageGuard,
    error::{Error, Result},
    platform::sync::{
        Condvar, Mutex, rank,
        thread::{self, ThreadId},
    },
};

/// The GPU time of one operation of a timed sequence.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// The operation's [label](crate::Operation::label).
    pub label: String,
    /// From the end of all earlier work to the end of the operation.
    pub duration: Duration,
}

/// All that waits for the GPU to finish a submission.
#[derive(Default)]
pub(super) struct InFlight {
    /// A frame's work has one for each system, and an evaluation has one.
    pub recordings: Vec<InFlightRecording>,
    /// Those of all the recordings, by the index that download commands carry.
    pub readbacks: Vec<Readback>,
    pub guards: Vec<UsageGuard>,
    /// Whether the submission keeps the downloads once it is complete.
    pub keeps_downloads: bool,
}

pub(super) struct InFlightRecording {
    /// Its downloads have moved to the readbacks.
    pub completion: CompletionActions,
    /// How many of the readbacks are this recording's.
    pub readbacks: usize,
    pub user_data: Vec<UserData>,
}

/// What came of one recording.
pub(crate) struct RecordingResult {
    pub downloads: Vec<FinishedDownload>,
    pub outcome: Result<Vec<Timing>>,
    pub user_data: Vec<UserData>,
}

/// The host's side of one run. First the GPU *finishes* it, and then one thread *completes* it.
#[derive(Default)]
pub(crate) struct Submission {
    pub(super) sync: Arc<SyncPoint>,
    in_flight: Mutex<InFlight, rank::Submission>,
    /// Set when the GPU has finished.
    gpu_outcome: OnceLock<Result<RunTimes>>,
    /// Set when completion starts.
    completing_thread: OnceLock<ThreadId>,
    /// Set when it is complete.
    outcome: OnceLock<Result<Vec<Timing>>>,
    pub(super) kept_downloads: OnceLock<Vec<FinishedDownload>>,
    wakers: Mutex<Vec<Waker>>,
    completed: Condvar,
}

impl Submission {
    pub(super) fn new(queue_index: QueueIndex, in_flight: InFlight) -> Arc<Self> {
        let (sync, in_flight) = (SyncPoint::on(queue_index), Mutex::new(in_flight));
        Arc::new(Self { sync, in_flight, ..Self::default() })
    }

    /// One for work that never started.
    pub(super) fn failed(queue_index: QueueIndex, error: Error) -> Arc<Self> {
        let (gpu_outcome, outcome) = (Err(error.clone()).into(), Err(error).into());
        Arc::new(Self { sync: SyncPoint::on(queue_index), gpu_outcome, outcome, ..Self::default() })
    }

    pub fn is_gpu_finished(&self) -> bool {
        self.gpu_outcome.get().is_some()
    }

    /// The outcome, once it is complete.
    pub(super) fn outcome(&self) -> Option<&Result<Vec<Timing>>> {
        self.outcome.get()
    }

    /// How long the work took, once it has succeeded.
    pub(super) fn times(&self) -> Option<&RunTimes> {
        self.gpu_outcome.get()?.as_ref().ok()
    }

    /// Puts the downloads in their tensors, runs the after-hooks, and wakes those who wait. It is
    /// called once, when the GPU has finished.
    pub fn complete(&self) -> Vec<RecordingResult> {
        let Some(gpu_outcome) = self.gpu_outcome.get() else { return Vec::new() };
        let _span = bevy::log::info_span!("kompute_land").entered();
        let _ = self.completing_thread.set(thread::current().id());
        let InFlight { mut recordings, readbacks, guards, keeps_downloads } =
            std::mem::take(&mut *self.in_flight.lock());

        let mut results = finish_readbacks(&mut recordings, readbacks, gpu_outcome);
        drop(guards);
        if keeps_downloads {
            let downloads = results.iter().flat_map(|result| result.downloads.clone());
            let _ = self.kept_downloads.set(downloads.collect());
        }
        for (recording, result) in recordings.into_iter().zip(&mut results) {
            run_after_hooks(recording.completion, result);
        }

        let outcome = results.last().map_or(Ok(Vec::new()), |last| last.outcome.clone());
        let _ = self.outcome.set(outcome);
        let wakers = std::mem::take(&mut *self.wakers.lock());
        self.completed.notify_all();
        wakers.into_iter().for_each(|waker| _ = panics(|| waker.wake()));
        results
    }

    /// Blocks until it is complete, or for `timeout`, unless this is the thread that completes it.
    pub(super) fn wait_until_complete(&self, timeout: Duration) {
        let is_ours = || self.completing_thread.get() == Some(&thread::current().id());
        let must_wait = || self.outcome.get().is_none() && !is_ours();
        // A timed wait reads the clock, which panics in a browser.
        if must_wait() {
            self.completed.wait_while_for(&mut self.wakers.lock(), |_| must_wait(), timeout);
        }
    }

    /// Wakes `waker` when it is complete, unless it is already.
    pub(super) fn wake_when_complete(&self, waker: &Waker) {
        let mut wakers = self.wakers.lock();
        if self.outcome.get().is_none() && !wakers.iter().any(|known| known.will_wake(waker)) {
            wakers.push(waker.clone());
        }
    }
}

/// Puts each recording's downloads in their tensors, and gives it its timings.
fn finish_readbacks(
    recordings: &mut [InFlightRecording],
    readbacks: Vec<Readback>,
    gpu_outcome: &Result<RunTimes>,
) -> Vec<RecordingResult> {
    let mut readbacks = readbacks.into_iter();
    let mut timestamps = gpu_outcome.iter().flat_map(|times| &times.stamps);
    let finish = |recording: &mut InFlightRecording| {
        let CompletionActions { timed, failure, .. } = &mut recording.completion;
        let mut failure = gpu_outcome.as_ref().err().cloned().or(failure.take());
        let mut downloads = Vec::new();
        for readback in readbacks.by_ref().take(recording.readbacks).filter(|_| gpu_outcome.is_ok())
        {
            match readback.finish() {
                Ok(download) => downloads.extend(download),
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        let timing = |label| {
            let (start, end) = (timestamps.next()?, timestamps.next()?);
            Some(Timing { label, duration: end.saturating_sub(*start) })
        };
        let timings = timed.drain(..).filter_map(timing).collect();
        let user_data = std::mem::take(&mut recording.user_data);
        RecordingResult { downloads, outcome: failure.map_or(Ok(timings), Err), user_data }
    };
    recordings.iter_mut().map(finish).collect()
}

/// A hook that panics fails its recording, and stops no other hook.
fn run_after_hooks(completion: CompletionActions, result: &mut RecordingResult) {
    let outcome = result.outcome.as_ref().map(drop).map_err(Error::clone);
    for hook in completion.hooks {
        if panics(|| hook.run_after(outcome.as_ref().copied())) && outcome.is_ok() {
            let mut name = "an operation".into();
            panics(|| name = hook.name());
            result.outcome = Err(Error::custom(format!("the after-hook of {name} panicked")));
        }
        panics(|| drop(hook));
    }
    panics(|| drop(completion.native));
}

/// Runs the user's code on a thread that must outlive it. The panic hook has told the user.
fn panics(code: impl FnOnce()) -> bool {
    catch_unwind(AssertUnwindSafe(code)).is_err()
}

impl ResultSink for Submission {
    fn receive(&self, download: usize, offset: usize, bytes: &[u8]) {
        self.in_flight.lock().readbacks[download].receive(offset, bytes);
    }

    fn finish(&self, outcome: Result<RunTimes>) {
        let _ = self.gpu_outcome.set(outcome);
    }
}
