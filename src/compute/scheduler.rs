//! Gives all of a manager's work one order, and moves it to the GPU and back.
//!
//! Two threads serve it. One submits, since the engine's queue can stay locked for a whole vsync.
//! The other waits for the GPU. A caller that blocks anyway does both jobs itself.
//!
//! Work on memory that the renderer shares is held back, with all that may depend on it, until it
//! is *released*: between two of the renderer's frames, or when someone waits for it.

mod order;
mod pause;
mod worker;

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use order::Order;
use parking_lot::{Mutex, ReentrantMutex};
use pause::Pause;
use worker::Bell;
pub(super) use worker::Workers;

use super::{Recording, Ticket, sequence::Compiled};
use crate::{
    Result,
    backend::vulkan::{Job, Runner},
};

pub(crate) struct Scheduler {
    runner: Runner,
    /// Held only briefly, because the game's systems take it.
    order: Mutex<Order>,
    /// The jobs that are held back. It is locked from taking the sealed jobs until they are submitted.
    submitting: Mutex<VecDeque<(u64, Job)>>,
    /// The serial number of the last job that is released.
    released: AtomicU64,
    /// That of the last job that someone polls. It is released if its frame does not end soon.
    polled: AtomicU64,
    pause: Pause,
    /// Held while after-hooks run, which may themselves evaluate.
    settling: ReentrantMutex<()>,
    to_submit: Bell,
    to_retire: Bell,
}

impl Scheduler {
    pub(super) fn new(runner: Runner) -> Arc<Self> {
        let (order, submitting, released, polled, pause, settling, to_submit, to_retire) =
            Default::default();
        Arc::new(Self {
            runner,
            order,
            submitting,
            released,
            polled,
            pause,
            settling,
            to_submit,
            to_retire,
        })
    }

    /// Adds a recording to the frame's work.
    pub fn commit(&self, recording: Recording) {
        self.order.lock().commit(recording);
    }

    /// Starts the frame's work. Returns the last of it, and the last evaluation that the frame started.
    pub fn end_frame(&self) -> [Option<Arc<Ticket>>; 2] {
        let lasts = self.order.lock().end_frame();
        // Whoever has polled has not kept the frame from ending, however long extraction now takes.
        self.polled.store(0, Ordering::Release);
        if lasts[0].is_some() {
            self.to_submit.ring();
        }
        lasts
    }

    /// The oldest frame work that the GPU has finished, for the caller to land.
    pub fn next_arrived(&self) -> Option<Arc<Ticket>> {
        self.order.lock().frames.pop_front_if(|ticket| ticket.has_left_gpu())
    }

    /// Starts an evaluation, after all that is recorded so far. Returns `None` if a tensor was
    /// resized meanwhile. If it is `blocking`, the caller must [`drive`](Self::drive) it.
    pub(super) fn start(&self, compiled: &Compiled, blocking: bool) -> Result<Option<Arc<Ticket>>> {
        let used = compiled.dependencies.iter().filter(|dependency| dependency.is_used);
        let leases =
            used.map(|used| Ok(used.storage.lease(used.writes)?.0)).collect::<Result<_>>()?;
        let ticket = self.order.lock().evaluate(compiled, leases, blocking);
        if !blocking {
            self.to_submit.ring();
        }
        Ok(ticket)
    }

    /// Releases the jobs up to `ticket`, or else all that have been started.
    pub fn release(&self, ticket: Option<&Ticket>) {
        let serial = ticket.map_or_else(|| self.order.lock().jobs, |ticket| ticket.serial);
        if self.released.fetch_max(serial, Ordering::AcqRel) < serial {
            self.to_submit.ring();
        }
    }

    /// Notes that someone may spin or block on `ticket`, and so keep the frame from ending.
    pub(super) fn note_poll(&self, ticket: &Ticket) {
        let is_new = self.polled.fetch_max(ticket.serial, Ordering::AcqRel) < ticket.serial;
        if is_new && ticket.serial > self.released.load(Ordering::Acquire) {
            self.to_submit.ring();
        }
    }

    /// Keeps new submits back until it is called with `false`, and waits for one that is under way.
    #[cfg(feature = "render")]
    pub fn pause(&self, is_on: bool) {
        self.pause.set(is_on);
        if is_on {
            drop(self.submitting.lock());
        }
    }

    /// Blocks until the GPU has finished `ticket`, and every evaluation up to it is settled.
    pub fn drive(&self, ticket: &Ticket) {
        if !ticket.has_left_gpu() {
            self.released.fetch_max(ticket.serial, Ordering::AcqRel);
            self.submit(pause::SHORT);
            // Other jobs may have gone with it, which this thread does not stay to retire.
            if self.order.lock().has_others_than(ticket) {
                self.to_retire.ring();
            }
        }
        while !ticket.has_left_gpu() && self.runner.retire_oldest() {}
        self.settle();
    }

    /// Blocks until the GPU has finished all that is recorded, and all evaluations are settled.
    pub fn finish(&self) {
        let last = self.order.lock().seal_all();
        match last {
            Some(ticket) => self.drive(&ticket),
            None => self.settle(),
        }
    }

    /// Finishes all work, and lands the frames that no world will be told of.
    pub fn wind_up(&self) {
        self.released.store(u64::MAX, Ordering::Release);
        self.finish();
        while let Some(ticket) = self.next_arrived() {
            ticket.land();
        }
    }

    /// Blocks until the released jobs are on the queue.
    #[cfg(feature = "render")]
    pub fn submit_for_renderer(&self) {
        self.submit(pause::SHORT);
        self.to_retire.ring();
    }

    /// Blocks until all that need not be held back is on the queue.
    fn submit(&self, patience: Duration) {
        let mut waiting = self.pause.lock(&self.submitting, patience);
        waiting.append(&mut self.order.lock().sealed);
        let released = self.released.load(Ordering::Acquire);
        let (mut jobs, mut is_holding) = (VecDeque::new(), false);
        for _ in 0..waiting.len() {
            let Some((serial, job)) = waiting.pop_front() else { break };
            is_holding |= serial > released && job.program.meets_renderer();
            if is_holding && serial > 0 {
                waiting.push_back((serial, job))
            } else {
                jobs.push_back(job)
            }
        }
        if !jobs.is_empty() {
            self.runner.submit(jobs);
        }
    }

    /// Settles, in order, the evaluations that the GPU has finished.
    fn settle(&self) {
        let _settling = self.settling.lock();
        let next = || {
            let evaluations = &mut self.order.lock().evaluations;
            evaluations.remove(evaluations.iter().position(|ticket| ticket.has_left_gpu())?)
        };
        while let Some(ticket) = next() {
            ticket.settle();
        }
    }
}
