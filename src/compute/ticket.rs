//! Follows one evaluation, or one frame's work, from the GPU to the host's copies.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, OnceLock},
    task::Waker,
    time::Duration,
};

use parking_lot::{Condvar, Mutex};

use super::{
    Arrival, Followup, Timing,
    recording::{Aftermath, Request},
    storage::{Freshness, Lease},
};
use crate::{Error, Result, backend::vulkan::Sink, plan::Block};

/// A download on its way.
pub(super) struct Landing {
    pub request: Request,
    pub as_of: Freshness,
    /// What has come so far, or why it cannot.
    contents: Result<Option<Block>>,
}

impl Landing {
    pub fn new(request: Request, as_of: Freshness) -> Self {
        Self { request, as_of, contents: Ok(None) }
    }

    fn receive(&mut self, offset: usize, part: &[u8]) -> Result<()> {
        match (&self.request, &mut self.contents) {
            (Request::Other(receiver), _) => receiver.receive(offset, part)?,
            (Request::Tensor { storage, bytes, .. }, Ok(contents)) => {
                let block = contents.take().map_or_else(|| storage.blank(bytes.len()), Ok)?;
                contents.insert(block)[offset..offset + part.len()].copy_from_slice(part);
            }
            (_, Err(_)) => {}
        }
        Ok(())
    }

    fn land(self, arrivals: &mut Vec<Arrival>) -> Result<()> {
        // An empty download has no command.
        let values = Arc::new(self.contents?.unwrap_or_default());
        if let Request::Tensor { storage, bytes, announce } = self.request {
            storage.land(bytes.clone(), &values, self.as_of)?;
            arrivals.push(Arrival { storage, bytes, values, announce });
        }
        Ok(())
    }
}

/// One recording within the work.
pub(super) struct Part {
    /// Its requests have moved to the landings.
    pub aftermath: Aftermath,
    pub landings: usize,
    pub followups: Vec<Followup>,
}

/// All that waits for the GPU.
#[derive(Default)]
pub(super) struct Cargo {
    pub parts: Vec<Part>,
    pub landings: Vec<Landing>,
    pub leases: Vec<Lease>,
}

/// What came of one recording.
pub(crate) struct Report {
    pub arrivals: Vec<Arrival>,
    pub outcome: Result<Vec<Timing>>,
    pub followups: Vec<Followup>,
}

#[derive(Default)]
pub(crate) struct Ticket {
    /// Its place among the work that is released in order, or 0 if it depends on none.
    pub(super) serial: u64,
    cargo: Mutex<Cargo>,
    /// Set when the GPU is done: the time of each timestamp.
    gpu: OnceLock<Result<Vec<Duration>>>,
    /// Set when an evaluation's results have landed and its hooks have run.
    outcome: OnceLock<Result<Vec<Timing>>>,
    wakers: Mutex<Vec<Waker>>,
    settled: Condvar,
}

impl Ticket {
    pub(super) fn new(serial: u64, cargo: Cargo) -> Arc<Self> {
        Arc::new(Self { serial, cargo: Mutex::new(cargo), ..Self::default() })
    }

    pub fn has_left_gpu(&self) -> bool {
        self.gpu.get().is_some()
    }

    pub(super) fn outcome(&self) -> Option<&Result<Vec<Timing>>> {
        self.outcome.get()
    }

    /// Lands the downloads and runs the after-hooks, once the GPU is done. A second call finds
    /// nothing to do.
    pub fn land(&self) -> Vec<Report> {
        let Some(gpu) = self.gpu.get() else { return Vec::new() };
        let Cargo { parts, landings, leases } = std::mem::take(&mut *self.cargo.lock());
        let (mut landings, mut times) = (landings.into_iter(), gpu.iter().flatten());
        let mut hooks = Vec::new();
        let mut reports: Vec<_> = (parts.into_iter())
            .map(|Part { aftermath, landings: count, followups }| {
                let (mut arrivals, mut outcome) =
                    (Vec::new(), gpu.as_ref().map(drop).map_err(Error::clone));
                for landing in landings.by_ref().take(count).filter(|_| gpu.is_ok()) {
                    outcome = outcome.and(landing.land(&mut arrivals));
                }
                let timing = |name| Some(Timing::between(name, *times.next()?, *times.next()?));
                let timings: Vec<_> = aftermath.timed.into_iter().filter_map(timing).collect();
                hooks.push((aftermath.hooks, aftermath.raw));
                Report { arrivals, outcome: outcome.map(|()| timings), followups }
            })
            .collect();
        drop(leases);

        for (report, (hooks, _raw)) in reports.iter_mut().zip(hooks) {
            let outcome = report.outcome.as_ref().map(drop).map_err(Error::clone);
            for hook in hooks {
                let after = || hook.after(outcome.as_ref().copied());
                if catch_unwind(AssertUnwindSafe(after)).is_err() && outcome.is_ok() {
                    let message = format!("the after-hook of {} panicked", hook.name());
                    report.outcome = Err(Error::custom(message));
                }
            }
        }
        reports
    }

    /// Lands an evaluation, and tells those who wait for it.
    pub(super) fn settle(&self) {
        let outcome = self.land().pop().map_or(Ok(Vec::new()), |report| report.outcome);
        let _ = self.outcome.set(outcome);
        let wakers = std::mem::take(&mut *self.wakers.lock());
        self.settled.notify_all();
        wakers.into_iter().for_each(Waker::wake);
    }

    /// Blocks until it is settled, or for `timeout`.
    pub(super) fn wait_for(&self, timeout: Duration) {
        let is_open = |_: &mut _| self.outcome.get().is_none();
        self.settled.wait_while_for(&mut self.wakers.lock(), is_open, timeout);
    }

    /// Wakes `waker` when it is settled, unless it is already.
    pub(super) fn wake_later(&self, waker: &Waker) {
        let mut wakers = self.wakers.lock();
        if self.outcome.get().is_none() && !wakers.iter().any(|known| known.will_wake(waker)) {
            wakers.push(waker.clone());
        }
    }
}

impl Sink for Ticket {
    fn receive(&self, download: usize, offset: usize, bytes: &[u8]) {
        let landing = &mut self.cargo.lock().landings[download];
        if let Err(error) = landing.receive(offset, bytes) {
            landing.contents = Err(error);
        }
    }

    fn finish(&self, outcome: Result<Vec<Duration>>) {
        let _ = self.gpu.set(outcome);
    }
}
