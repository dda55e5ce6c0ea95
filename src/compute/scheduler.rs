//! Gives all of a manager's work one order, and moves it to the GPU and back.
//!
//! Two threads serve it. One submits, since the engine's queue can stay locked for a whole vsync.
//! The other waits for the GPU. A caller that blocks anyway does both jobs itself.

mod order;
mod worker;

use std::{collections::VecDeque, sync::Arc};

use order::Order;
use parking_lot::{Mutex, ReentrantMutex};
use worker::Bell;
pub(super) use worker::Workers;

use super::{Recording, Ticket, sequence::Compiled};
use crate::{Result, backend::vulkan::Runner};

pub(crate) struct Scheduler {
    runner: Runner,
    /// Held only briefly, because the game's systems take it.
    order: Mutex<Order>,
    /// Held from taking the sealed jobs until they are submitted.
    submitting: Mutex<()>,
    /// Held while after-hooks run, which may themselves evaluate.
    settling: ReentrantMutex<()>,
    to_submit: Bell,
    to_retire: Bell,
}

impl Scheduler {
    pub(super) fn new(runner: Runner) -> Arc<Self> {
        let (order, submitting, settling, to_submit, to_retire) = Default::default();
        Arc::new(Self { runner, order, submitting, settling, to_submit, to_retire })
    }

    /// Adds a recording to the frame's work.
    pub fn commit(&self, recording: Recording) {
        self.order.lock().commit(recording);
    }

    /// Starts the frame's work. Returns the last of it, if there was any.
    pub fn end_frame(&self) -> Option<Arc<Ticket>> {
        let last = self.order.lock().end_frame()?;
        self.to_submit.ring();
        Some(last)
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

    /// Blocks until the GPU has finished `ticket`, and every evaluation up to it is settled.
    pub fn drive(&self, ticket: &Ticket) {
        if !ticket.has_left_gpu() {
            self.submit();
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
        self.finish();
        while let Some(ticket) = self.next_arrived() {
            ticket.land();
        }
    }

    fn submit(&self) {
        let _submitting = self.submitting.lock();
        let jobs: VecDeque<_> = std::mem::take(&mut self.order.lock().sealed);
        if !jobs.is_empty() {
            self.runner.submit(jobs);
        }
    }

    /// Settles, in order, the evaluations that the GPU has finished.
    fn settle(&self) {
        let _settling = self.settling.lock();
        let next = || self.order.lock().evaluations.pop_front_if(|ticket| ticket.has_left_gpu());
        while let Some(ticket) = next() {
            ticket.settle();
        }
    }
}
