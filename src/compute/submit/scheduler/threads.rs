//! The scheduler's threads: for each queue that is used, one that submits and one that retires.

use std::{ops::Deref, sync::Arc};

use super::Scheduler;
use crate::{
    backend::{GateHandle, MAIN_QUEUE, OpenDevice, QueueIndex, Submitter},
    compute::submit::wakeup::Reason,
    error::{Error, Result},
    platform::{
        is_like_web,
        sync::{atomic::Ordering, thread},
    },
};

impl Scheduler {
    /// Gives a queue its staging memory and its threads, unless it has them.
    pub(super) fn start_queue(self: &Arc<Self>, queue: QueueIndex) -> Result<()> {
        let state = &self.queues[queue];
        let is_started = || state.is_started.load(Ordering::Acquire);
        if is_started() {
            return Ok(());
        }
        let _starting = state.starting.lock();
        if !is_started() {
            state.backend.prepare()?;
            if !is_like_web() {
                self.spawn("retire", queue, Self::retire_loop)?;
                self.spawn("submit", queue, Self::submit_loop)?;
            }
            state.is_started.store(true, Ordering::Release);
        }
        Ok(())
    }

    fn spawn(
        self: &Arc<Self>,
        role: &str,
        queue: QueueIndex,
        run: fn(&Self, QueueIndex),
    ) -> Result<()> {
        let (scheduler, name) = (self.clone(), format!("kompute {role} {queue}"));
        let thread = thread::Builder::new().name(name).spawn(move || run(&scheduler, queue));
        let failure =
            |e: std::io::Error| Error::Driver { call: "starting a thread", problem: e.to_string() };
        self.threads.lock().push(thread.map_err(failure)?);
        Ok(())
    }

    fn submit_loop(&self, queue: QueueIndex) {
        loop {
            match self.queues[queue].submit_thread.wait() {
                Reason::Stop => break,
                Reason::Timer => {
                    let polled = std::mem::take(&mut *self.polled.lock());
                    polled.iter().for_each(|sync| self.release(sync));
                }
                Reason::Work => self.submit(queue, Submitter::Worker),
            }
        }
    }

    fn retire_loop(&self, queue: QueueIndex) {
        while !matches!(self.queues[queue].retire_thread.wait(), Reason::Stop) {
            while self.retire(queue) {
                self.complete_evaluations();
            }
            // Another thread may have retired the batches, or their submit may have failed.
            self.complete_evaluations();
        }
    }
}

/// Owns a scheduler's threads. Its drop finishes all work, and ends them.
pub(in crate::compute) struct RunningScheduler(Arc<Scheduler>);

impl RunningScheduler {
    /// Nothing can run until it is [started](Self::start).
    pub fn new(device: OpenDevice) -> Result<Self> {
        Scheduler::new(device).map(Self)
    }

    /// Starts the main queue. The others start when they are first given work.
    pub fn start(&self) -> Result<()> {
        self.start_queue(MAIN_QUEUE)
    }
}

impl Deref for RunningScheduler {
    type Target = Arc<Scheduler>;

    fn deref(&self) -> &Arc<Scheduler> {
        &self.0
    }
}

impl Drop for RunningScheduler {
    fn drop(&mut self) {
        self.is_stopped.store(true, Ordering::Release);
        self.drain();
        for (index, queue) in self.queues.iter().enumerate() {
            // Host writes that another queue's work followed are done, but may not have been retired.
            while self.retire(index) {}
            queue.backend.close(&GateHandle(queue.gate.clone(), Submitter::Caller));
            queue.submit_thread.stop();
            queue.retire_thread.stop();
        }
        // An operation may hold the last handle to the manager, which is then dropped as its
        // evaluation is completed. This may be a retire thread then, or one may be waiting for it.
        let is_completing = *self.completing_thread.lock() == Some(thread::current().id());
        if !is_completing {
            let threads = std::mem::take(&mut *self.threads.lock());
            threads.into_iter().for_each(|thread| drop(thread.join()));
        }
    }
}
