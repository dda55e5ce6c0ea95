//! An evaluation in flight.

use std::{
    fmt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use super::{Ticket, scheduler::Scheduler};
use crate::{Error, Result};

/// The GPU time of one operation of a timed sequence.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// The operation's [name](crate::Operation::name).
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
    /// The outcome, or `None` while the work goes on. It never blocks.
    pub fn poll(&self) -> Option<Result<()>> {
        if !self.ticket.has_left_gpu() {
            self.scheduler.note_poll(&self.ticket);
        }
        self.ticket.outcome().map(|outcome| outcome.as_ref().map(drop).map_err(Error::clone))
    }

    /// Blocks until the downloads have arrived and the after-hooks have run.
    ///
    /// # Errors
    ///
    /// If the evaluation failed.
    pub fn wait(&self) -> Result<()> {
        if self.ticket.outcome().is_none() {
            self.scheduler.drive(&self.ticket);
        }
        // Only its own after-hook can find it unsettled now.
        self.poll()
            .unwrap_or_else(|| Err(Error::custom("an after-hook waited for its own evaluation")))
    }

    /// As [`wait`](Self::wait), for at most `timeout`.
    ///
    /// # Errors
    ///
    /// [`Error::Timeout`] if the work still goes on. It can then be waited for again.
    pub fn wait_timeout(&self, timeout: Duration) -> Result<()> {
        self.scheduler.release(Some(&self.ticket));
        self.ticket.wait_for(timeout);
        self.poll().unwrap_or(Err(Error::Timeout { waited: timeout }))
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
        Self::poll(&self).map_or(Poll::Pending, Poll::Ready)
    }
}

impl fmt::Debug for Evaluation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Evaluation").field(&self.poll()).finish()
    }
}
