//! An evaluation in flight.

use std::{
    fmt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use super::{
    Arrival, Ticket, View,
    scheduler::{Scheduler, is_in_hook},
};
use crate::{Error, Queue, Result, backend::MAIN};

/// The GPU time of one operation of a timed sequence.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// The operation's [label](crate::Operation::label).
    pub label: String,
    /// From the end of all earlier work to the end of the operation.
    pub duration: Duration,
}

impl Timing {
    pub(super) fn between(label: String, start: Duration, end: Duration) -> Self {
        Self { label, duration: end.saturating_sub(start) }
    }
}

/// One run of a [`Sequence`](crate::Sequence). Poll it, wait for it, or `await` it.
///
/// Dropping it cancels nothing: the downloads still arrive and the after-hooks still run.
#[derive(Clone)]
pub struct Evaluation {
    pub(super) ticket: Arc<Ticket>,
    pub(super) scheduler: Arc<Scheduler>,
}

impl Evaluation {
    /// The outcome, or `None` while the work goes on. It never blocks, except within an
    /// [after-hook](crate::Operation::after), where it waits.
    pub fn poll(&self) -> Option<Result<()>> {
        self.drive_within_hook();
        if !self.ticket.has_left_gpu() {
            self.scheduler.note_poll(&self.ticket.mark);
            self.scheduler.pump();
        }
        self.peek()
    }

    /// Blocks until the downloads have arrived and the after-hooks have run.
    ///
    /// # Errors
    ///
    /// If the evaluation failed, or the GPU [cannot be waited for](crate::Manager::can_wait).
    pub fn wait(&self) -> Result<()> {
        if self.ticket.outcome().is_none() {
            self.scheduler.check_wait()?;
            self.scheduler.drive(&self.ticket);
            // Another manager's hook may have taken it to settle.
            self.ticket.wait_for(Duration::MAX);
        }
        // Only its own after-hook can find it unsettled now.
        self.poll()
            .unwrap_or_else(|| Err(Error::custom("an after-hook waited for its own evaluation")))
    }

    /// As [`wait`](Self::wait), for at most `timeout`. Within an after-hook there is no limit.
    ///
    /// # Errors
    ///
    /// [`Error::Timeout`] if the work still goes on. It can then be waited for again.
    pub fn wait_timeout(&self, timeout: Duration) -> Result<()> {
        self.drive_within_hook();
        if !self.ticket.has_left_gpu() {
            self.scheduler.check_wait()?;
            self.scheduler.release_for(&self.ticket.mark);
            self.scheduler.pump();
        }
        self.ticket.wait_for(timeout);
        self.poll().unwrap_or(Err(Error::Timeout { waited: timeout }))
    }

    /// No other thread may be left to finish the work.
    fn drive_within_hook(&self) {
        if is_in_hook() && self.ticket.outcome().is_none() && self.scheduler.device.can_wait() {
            self.scheduler.drive(&self.ticket);
        }
    }

    /// The queue that it runs on, which may not be the one that was [asked for](crate::Sequence::on).
    pub fn queue(&self) -> Queue {
        self.scheduler.device.queue(self.ticket.mark.lane)
    }

    /// The outcome once it has landed. Unlike a poll, it never hurries held work.
    pub(crate) fn peek(&self) -> Option<Result<()>> {
        self.ticket.outcome().map(|outcome| outcome.as_ref().map(drop).map_err(Error::clone))
    }

    /// All the time of a clocked evaluation that has succeeded.
    pub(crate) fn duration(&self) -> Option<Duration> {
        self.ticket.times().map(|times| times.on_gpu.unwrap_or(times.on_host))
    }

    /// Whether that time is by timestamps, and not by the host's clock.
    pub(crate) fn has_timestamps(&self) -> bool {
        self.ticket.times().is_some_and(|times| times.on_gpu.is_some())
    }

    /// Blocks until the GPU has finished it, if it is on the queue that the renderer draws with.
    /// Work that is still held, or is on another queue, keeps no picture waiting.
    pub(crate) fn wait_if_on_engines_queue(&self) {
        let mark = &self.ticket.mark;
        if self.scheduler.device.is_engines() && mark.lane == MAIN && mark.is_sent() {
            self.scheduler.drive(&self.ticket);
        }
    }

    /// Writes what a delivered evaluation has downloaded to its tensors again, except to those that
    /// the host has written since.
    pub(crate) fn write_downloads_back(&self) -> Result<()> {
        let kept = self.ticket.kept.get().into_iter().flatten();
        let current: Vec<_> = kept.filter(|kept| kept.storage.stamp() == kept.stamp).collect();
        current.into_iter().try_for_each(|Arrival { storage, bytes, values, .. }| {
            View { storage: storage.clone(), window: Some(bytes.clone()), stride: 1 }.write(values)
        })
    }

    /// The time of each operation, once a [timed](crate::Sequence::timed) evaluation has succeeded.
    pub fn timings(&self) -> &[Timing] {
        self.ticket.outcome().and_then(|outcome| outcome.as_deref().ok()).unwrap_or_default()
    }
}

impl Future for Evaluation {
    type Output = Result<()>;

    fn poll(self: Pin<&mut Self>, context: &mut Context) -> Poll<Result<()>> {
        self.ticket.wake_later(context.waker());
        // With no thread to wake it, a task must poll. In a browser that would starve the page, so
        // there the frames do.
        if crate::platform::is_like_web() && !cfg!(target_family = "wasm") {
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
