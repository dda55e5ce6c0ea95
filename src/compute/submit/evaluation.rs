//! An evaluation in flight.

use std::{
    fmt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use super::{
    readback::FinishedDownload,
    scheduler::{Scheduler, is_in_hook},
    submission::{Submission, Timing},
    work::{EvalOptions, ReplayWork},
};
use crate::{
    backend::{MAIN_QUEUE, Queue, QueueIndex},
    compute::tensor::View,
    error::{Error, Result},
    platform::is_like_web,
};

/// One run of a [`Sequence`](crate::Sequence). Poll it, wait for it, or `await` it.
///
/// Dropping it cancels nothing: the downloads still arrive and the after-hooks still run.
#[doc(alias = "fence")]
#[derive(Clone)]
pub struct Evaluation {
    submission: Arc<Submission>,
    scheduler: Arc<Scheduler>,
}

impl Evaluation {
    /// Starts `work`. Returns `None` if a tensor was resized meanwhile, so that it must be recorded again.
    pub(in crate::compute) fn start(
        scheduler: &Arc<Scheduler>,
        work: &ReplayWork,
        options: EvalOptions,
    ) -> Result<Option<Self>> {
        let submission = scheduler.evaluate(work, options)?;
        Ok(submission.map(|submission| Self { submission, scheduler: scheduler.clone() }))
    }

    /// One that has failed before it could start.
    pub(in crate::compute) fn failed(
        scheduler: &Arc<Scheduler>,
        queue: QueueIndex,
        error: Error,
    ) -> Self {
        Self { submission: Submission::failed(queue, error), scheduler: scheduler.clone() }
    }

    /// The outcome, or `None` while the work goes on. It never blocks, except within an
    /// [after-hook](crate::Operation::after), where it waits.
    pub fn poll(&self) -> Option<Result<()>> {
        self.wait_within_hook();
        if !self.submission.is_gpu_finished() {
            self.scheduler.note_poll(&self.submission.sync);
            self.scheduler.poll();
        }
        self.peek()
    }

    /// Blocks until the downloads have arrived and the after-hooks have run.
    ///
    /// # Errors
    ///
    /// If the evaluation failed, or the GPU [cannot be waited for](crate::Manager::can_wait).
    pub fn wait(&self) -> Result<()> {
        if self.submission.outcome().is_none() {
            self.scheduler.check_wait()?;
            self.scheduler.wait_for(&self.submission);
            // Another manager's hook may have taken it to complete.
            self.submission.wait_until_complete(Duration::MAX);
        }
        // Only its own after-hook can find it incomplete now.
        self.poll()
            .unwrap_or_else(|| Err(Error::custom("an after-hook waited for its own evaluation")))
    }

    /// As [`wait`](Self::wait), for at most `timeout`. Within an after-hook there is no limit.
    ///
    /// # Errors
    ///
    /// [`Error::Timeout`] if the work still goes on. It can then be waited for again.
    pub fn wait_timeout(&self, timeout: Duration) -> Result<()> {
        self.wait_within_hook();
        if !self.submission.is_gpu_finished() {
            self.scheduler.check_wait()?;
            self.scheduler.release(&self.submission.sync);
            self.scheduler.poll();
        }
        self.submission.wait_until_complete(timeout);
        self.poll().unwrap_or(Err(Error::Timeout { waited: timeout }))
    }

    /// No other thread may be left to finish the work.
    fn wait_within_hook(&self) {
        if is_in_hook() && self.submission.outcome().is_none() && self.scheduler.device.can_wait() {
            self.scheduler.wait_for(&self.submission);
        }
    }

    /// The queue that it runs on, which may not be the one that was [asked for](crate::Sequence::on).
    pub fn queue(&self) -> Queue {
        self.scheduler.device.queue(self.submission.sync.queue_index)
    }

    /// The outcome once it is complete. Unlike a poll, it never releases held work.
    pub(crate) fn peek(&self) -> Option<Result<()>> {
        self.submission.outcome().map(|outcome| outcome.as_ref().map(drop).map_err(Error::clone))
    }

    /// The whole time of a job's evaluation, once it has succeeded.
    pub(crate) fn duration(&self) -> Option<Duration> {
        self.submission.times().map(|times| times.on_gpu.unwrap_or(times.on_host))
    }

    /// Whether that time is by timestamps, and not by the host's clock.
    pub(crate) fn has_timestamps(&self) -> bool {
        self.submission.times().is_some_and(|times| times.on_gpu.is_some())
    }

    /// Blocks until the GPU has finished it, if it is on the queue that the renderer draws with.
    /// Work that is still held, or is on another queue, keeps no frame waiting.
    pub(crate) fn wait_if_on_renderer_queue(&self) {
        let sync = &self.submission.sync;
        if self.scheduler.device.is_renderer_device()
            && sync.queue_index == MAIN_QUEUE
            && sync.is_submitted()
        {
            self.scheduler.wait_for(&self.submission);
        }
    }

    /// Writes what a delivered evaluation has downloaded to its tensors again, except to those that
    /// the host has written since.
    pub(crate) fn write_downloads_back(&self) -> Result<()> {
        let kept = self.submission.kept_downloads.get().into_iter().flatten();
        let current: Vec<_> = kept.filter(|kept| kept.storage.version() == kept.version).collect();
        current.into_iter().try_for_each(|FinishedDownload { storage, bytes, values, .. }| {
            View { storage: storage.clone(), window: Some(bytes.clone()), stride: 1 }.write(values)
        })
    }

    /// The time of each operation, once a [timed](crate::Sequence::timed) evaluation has succeeded.
    pub fn timings(&self) -> &[Timing] {
        self.submission.outcome().and_then(|outcome| outcome.as_deref().ok()).unwrap_or_default()
    }
}

impl Future for Evaluation {
    type Output = Result<()>;

    fn poll(self: Pin<&mut Self>, context: &mut Context) -> Poll<Result<()>> {
        self.submission.wake_when_complete(context.waker());
        // With no thread to wake it, a task must poll. In a browser that would starve the page, so
        // there the frames do.
        if is_like_web() && !cfg!(target_family = "wasm") {
            context.waker().wake_by_ref();
        }
        Self::poll(&self).map_or(Poll::Pending, Poll::Ready)
    }
}

impl fmt::Debug for Evaluation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Evaluation").field(&self.peek()).finish()
    }
}
