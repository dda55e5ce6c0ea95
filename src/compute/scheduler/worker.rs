//! The scheduler's threads.

use std::{
    sync::{Arc, atomic::Ordering},
    thread,
    time::{Duration, Instant},
};

use parking_lot::{Condvar, Mutex};

use super::{Scheduler, Submitter};
use crate::{
    Error, Result,
    backend::{Admit, MAIN, Opened},
    platform::is_like_web,
};

/// Longer than a frame. Polled work that is still held after this is keeping its frame from ending.
const LONGEST_HOLD: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Calls {
    has_work: bool,
    must_stop: bool,
    alarm: Option<Instant>,
}

enum Call {
    Work,
    Alarm,
    Stop,
}

/// Wakes a thread.
#[derive(Default)]
pub(super) struct Bell {
    calls: Mutex<Calls>,
    changed: Condvar,
}

impl Bell {
    pub fn ring(&self) {
        self.change(|calls| calls.has_work = true);
    }

    /// Sets the alarm to go off after [`LONGEST_HOLD`].
    pub fn set_alarm(&self) {
        self.change(|calls| calls.alarm = Some(Instant::now() + LONGEST_HOLD));
    }

    fn change(&self, change: impl FnOnce(&mut Calls)) {
        change(&mut self.calls.lock());
        self.changed.notify_one();
    }

    fn wait(&self) -> Call {
        let mut calls = self.calls.lock();
        loop {
            if calls.must_stop {
                return Call::Stop;
            } else if calls.alarm.take_if(|at| *at <= Instant::now()).is_some() {
                return Call::Alarm;
            } else if std::mem::take(&mut calls.has_work) {
                return Call::Work;
            }
            match calls.alarm {
                Some(at) => _ = self.changed.wait_until(&mut calls, at),
                None => self.changed.wait(&mut calls),
            }
        }
    }
}

impl Scheduler {
    /// Gives a lane its staging memory and its threads, unless it has them.
    pub(super) fn open(self: &Arc<Self>, lane: usize) -> Result<()> {
        let mut is_open = self.lanes[lane].is_open.lock();
        if !*is_open {
            self.lanes[lane].runner.prepare()?;
            if !is_like_web() {
                self.spawn("retire", lane, Self::keep_retiring)?;
                self.spawn("submit", lane, Self::keep_submitting)?;
            }
            *is_open = true;
        }
        Ok(())
    }

    fn spawn(self: &Arc<Self>, role: &str, lane: usize, run: fn(&Self, usize)) -> Result<()> {
        let (scheduler, name) = (self.clone(), format!("kompute {role} {lane}"));
        let thread = thread::Builder::new().name(name).spawn(move || run(&scheduler, lane));
        let failure =
            |e: std::io::Error| Error::Driver { call: "starting a thread", problem: e.to_string() };
        self.threads.lock().push(thread.map_err(failure)?);
        Ok(())
    }

    fn keep_submitting(&self, lane: usize) {
        loop {
            match self.lanes[lane].to_submit.wait() {
                Call::Stop => break,
                Call::Alarm => {
                    let polled = std::mem::take(&mut *self.polled.lock());
                    polled.iter().for_each(|mark| self.release_for(mark));
                }
                Call::Work => self.submit(lane, Submitter::Worker),
            }
        }
    }

    fn keep_retiring(&self, lane: usize) {
        while !matches!(self.lanes[lane].to_retire.wait(), Call::Stop) {
            while self.retire(lane) {
                self.settle();
            }
            // Another thread may have retired the batches, or their submit may have failed.
            self.settle();
        }
    }
}

/// Owns a scheduler's threads. On drop it finishes all work, and ends them.
pub(crate) struct Workers {
    pub scheduler: Arc<Scheduler>,
}

impl Workers {
    pub fn start(opened: Opened) -> Result<Self> {
        let workers = Self { scheduler: Scheduler::new(opened)? };
        workers.scheduler.open(MAIN).map(|()| workers)
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        let scheduler = &self.scheduler;
        scheduler.is_stopped.store(true, Ordering::Release);
        scheduler.wind_up();
        for (index, lane) in scheduler.lanes.iter().enumerate() {
            // Host writes that another lane's work followed are done, but may not have been retired.
            while scheduler.retire(index) {}
            lane.runner.close(&Admit(lane.gate.clone(), Submitter::Caller));
            for bell in [&lane.to_submit, &lane.to_retire] {
                bell.change(|calls| calls.must_stop = true);
            }
        }
        // An operation may hold the last handle to the manager. It is dropped while evaluations
        // are settled, perhaps by a retiring thread, which otherwise may be waiting to settle.
        if !scheduler.settling.is_owned_by_current_thread() {
            let threads = std::mem::take(&mut *scheduler.threads.lock());
            threads.into_iter().for_each(|thread| drop(thread.join()));
        }
    }
}
