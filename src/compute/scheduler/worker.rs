//! The scheduler's two threads.

use std::{
    sync::{Arc, atomic::Ordering},
    thread::{self, JoinHandle},
    time::Duration,
};

use parking_lot::{Condvar, Mutex};

use super::{Scheduler, pause};
use crate::{Error, Result};

/// Longer than a frame. Polled work that is still held after this is keeping its frame from ending.
const LONGEST_HOLD: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Call {
    #[default]
    Sleep,
    Work,
    Stop,
}

/// Wakes a thread.
#[derive(Default)]
pub(super) struct Bell {
    call: Mutex<Call>,
    changed: Condvar,
}

impl Bell {
    pub fn ring(&self) {
        self.set(Call::Work);
    }

    fn set(&self, new: Call) {
        let mut call = self.call.lock();
        if *call != Call::Stop {
            *call = new;
        }
        drop(call);
        self.changed.notify_one();
    }

    /// Sleeps until it rings or stops, or for `timeout`, after which it returns [`Call::Sleep`].
    fn wait(&self, timeout: Duration) -> Call {
        let mut call = self.call.lock();
        self.changed.wait_while_for(&mut call, |call| *call == Call::Sleep, timeout);
        if *call == Call::Stop { Call::Stop } else { std::mem::take(&mut call) }
    }
}

/// Runs a scheduler's threads. On drop it finishes all work, and ends them.
pub(crate) struct Workers {
    pub scheduler: Arc<Scheduler>,
    threads: Vec<JoinHandle<()>>,
}

impl Workers {
    pub fn start(scheduler: Arc<Scheduler>) -> Result<Self> {
        let mut workers = Self { scheduler, threads: Vec::new() };
        workers.spawn("kompute submit", |scheduler| {
            loop {
                let polled = || scheduler.polled.load(Ordering::Acquire);
                let (released, polled_before) = (&scheduler.released, polled());
                let may_be_held = polled_before > released.load(Ordering::Acquire);
                match scheduler.to_submit.wait(if may_be_held {
                    LONGEST_HOLD
                } else {
                    Duration::MAX
                }) {
                    Call::Stop => break,
                    Call::Sleep => {
                        _ = released.fetch_max(polled().min(polled_before), Ordering::AcqRel)
                    }
                    Call::Work => {}
                }
                scheduler.submit(pause::LONG);
                scheduler.to_retire.ring();
            }
        })?;
        workers.spawn("kompute retire", |scheduler| {
            while scheduler.to_retire.wait(Duration::MAX) != Call::Stop {
                while scheduler.runner.retire_oldest() {
                    scheduler.settle();
                }
                // Another thread may have retired the batches, or their submit may have failed.
                scheduler.settle();
            }
        })?;
        Ok(workers)
    }

    fn spawn(&mut self, name: &str, run: fn(&Scheduler)) -> Result<()> {
        let scheduler = self.scheduler.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || run(&scheduler));
        let failure =
            |e: std::io::Error| Error::Driver { call: "starting a thread", problem: e.to_string() };
        self.threads.push(thread.map_err(failure)?);
        Ok(())
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        let scheduler = &self.scheduler;
        scheduler.wind_up();
        scheduler.to_submit.set(Call::Stop);
        scheduler.to_retire.set(Call::Stop);
        // An operation may hold the last handle to the manager. It is dropped while evaluations
        // are settled, perhaps by the retiring thread, which otherwise may be waiting to settle.
        if !scheduler.settling.is_owned_by_current_thread() {
            self.threads.drain(..).for_each(|thread| drop(thread.join()));
        }
    }
}
