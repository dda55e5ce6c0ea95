//! Follows one evaluation, or one frame's work, from the GPU to the host's copies.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, OnceLock},
    task::Waker,
    thread::{self, ThreadId},
    time::Duration,
};

use parking_lot::{Condvar, Mutex};

use super::{
    Arrival, Followup, Timing,
    recording::{Aftermath, Request},
    storage::{Freshness, Lease},
};
use crate::{
    Error, Result,
    backend::{Mark, Sink, Times},
    plan::Block,
};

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
            arrivals.push(Arrival { storage, bytes, values, stamp: self.as_of.0, announce });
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
    /// Whether the ticket keeps the downloads once they have landed.
    pub is_kept: bool,
}

/// What came of one recording.
pub(crate) struct Report {
    pub arrivals: Vec<Arrival>,
    pub outcome: Result<Vec<Timing>>,
    pub followups: Vec<Followup>,
}

#[derive(Default)]
pub(crate) struct Ticket {
    pub(super) mark: Arc<Mark>,
    cargo: Mutex<Cargo>,
    /// Set when the GPU is done.
    gpu: OnceLock<Result<Times>>,
    /// Set when the results start to land.
    lander: OnceLock<ThreadId>,
    /// Set when the results have landed and its hooks have run.
    outcome: OnceLock<Result<Vec<Timing>>>,
    pub(super) kept: OnceLock<Vec<Arrival>>,
    wakers: Mutex<Vec<Waker>>,
    settled: Condvar,
}

impl Ticket {
    /// One for work that never started.
    pub(super) fn failed(lane: usize, error: Error) -> Arc<Self> {
        let (gpu, outcome) = (Err(error.clone()).into(), Err(error).into());
        Arc::new(Self { mark: Mark::on(lane), gpu, outcome, ..Self::default() })
    }

    pub(super) fn new(lane: usize, cargo: Cargo) -> Arc<Self> {
        Arc::new(Self { mark: Mark::on(lane), cargo: Mutex::new(cargo), ..Self::default() })
    }

    pub fn has_left_gpu(&self) -> bool {
        self.gpu.get().is_some()
    }

    pub(super) fn outcome(&self) -> Option<&Result<Vec<Timing>>> {
        self.outcome.get()
    }

    /// How long the work took, once it has succeeded.
    pub(super) fn times(&self) -> Option<&Times> {
        self.gpu.get()?.as_ref().ok()
    }

    /// Lands the downloads, runs the after-hooks, and tells those who wait. It is called once, when
    /// the GPU is done.
    pub fn land(&self) -> Vec<Report> {
        let Some(gpu) = self.gpu.get() else { return Vec::new() };
        let _span = bevy::log::info_span!("kompute_land").entered();
        let _ = self.lander.set(thread::current().id());
        let Cargo { parts, landings, leases, is_kept } = std::mem::take(&mut *self.cargo.lock());
        let (mut landings, mut times) =
            (landings.into_iter(), gpu.iter().flat_map(|times| &times.stamps));
        let mut hooks = Vec::new();
        let mut reports: Vec<_> = (parts.into_iter())
            .map(|Part { aftermath, landings: count, followups }| {
                let failure = gpu.as_ref().err().cloned().or(aftermath.failure);
                let (mut arrivals, mut outcome) = (Vec::new(), failure.map_or(Ok(()), Err));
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
        if is_kept {
            let _ =
                self.kept.set(reports.iter().flat_map(|report| report.arrivals.clone()).collect());
        }

        for (report, (hooks, raw)) in reports.iter_mut().zip(hooks) {
            let outcome = report.outcome.as_ref().map(drop).map_err(Error::clone);
            for hook in hooks {
                if panics(|| hook.after(outcome.as_ref().copied())) && outcome.is_ok() {
                    let mut name = "an operation".into();
                    panics(|| name = hook.label());
                    report.outcome =
                        Err(Error::custom(format!("the after-hook of {name} panicked")));
                }
                panics(|| drop(hook));
            }
            panics(|| drop(raw));
        }

        let _ =
            self.outcome.set(reports.last().map_or(Ok(Vec::new()), |last| last.outcome.clone()));
        let wakers = std::mem::take(&mut *self.wakers.lock());
        self.settled.notify_all();
        wakers.into_iter().for_each(|waker| _ = panics(|| waker.wake()));
        reports
    }

    /// Blocks until it is settled, or for `timeout`, unless this is the thread that must settle it.
    pub(super) fn wait_for(&self, timeout: Duration) {
        let is_ours = || self.lander.get() == Some(&thread::current().id());
        let is_open = || self.outcome.get().is_none() && !is_ours();
        // A timed wait reads the clock, which panics in a browser.
        if is_open() {
            self.settled.wait_while_for(&mut self.wakers.lock(), |_| is_open(), timeout);
        }
    }

    /// Wakes `waker` when it is settled, unless it is already.
    pub(super) fn wake_later(&self, waker: &Waker) {
        let mut wakers = self.wakers.lock();
        if self.outcome.get().is_none() && !wakers.iter().any(|known| known.will_wake(waker)) {
            wakers.push(waker.clone());
        }
    }
}

/// Runs the user's code on a thread that must outlive it. The panic hook has told the user.
fn panics(code: impl FnOnce()) -> bool {
    catch_unwind(AssertUnwindSafe(code)).is_err()
}

impl Sink for Ticket {
    fn receive(&self, download: usize, offset: usize, bytes: &[u8]) {
        let landing = &mut self.cargo.lock().landings[download];
        if let Err(error) = landing.receive(offset, bytes) {
            landing.contents = Err(error);
        }
    }

    fn finish(&self, outcome: Result<Times>) {
        let _ = self.gpu.set(outcome);
    }
}
