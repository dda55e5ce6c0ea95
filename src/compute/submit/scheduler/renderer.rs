//! What the renderer asks of the scheduler.

use std::time::Duration;

use super::Scheduler;
use crate::{
    backend::{MAIN_QUEUE, Submitter},
    compute::submit::pending::NextStep,
    platform::sync::atomic::Ordering,
};

impl Scheduler {
    /// Releases all the work that has been started.
    pub fn release_all(&self) {
        let serial = self.sequencer.lock().last_run;
        if self.released.fetch_max(serial, Ordering::AcqRel) < serial {
            self.queues[MAIN_QUEUE].submit_thread.notify();
            self.poll();
        }
    }

    /// Blocks until the released work is on the renderer's queue.
    ///
    /// Work that still needs a result from another queue is held again, so that this frame is drawn on
    /// time and a later one shows it. The exception is work that initializes shared memory. That is
    /// waited for, since the frame has no older contents to show.
    pub fn submit_for_renderer(&self) {
        let released = self.released.load(Ordering::Acquire);
        self.submit(MAIN_QUEUE, Submitter::Caller);
        let overdue = self.pending().overdue(released);
        for (sync, is_needed) in overdue {
            while !sync.is_dequeued() {
                match self.next_step(&sync) {
                    NextStep::Submit(queue) if queue == MAIN_QUEUE || is_needed => {
                        self.submit(queue, Submitter::Caller)
                    }
                    NextStep::Retire(queue) if queue == MAIN_QUEUE || is_needed => {
                        _ = self.retire(queue)
                    }
                    _ => break,
                }
            }
            if !sync.is_dequeued() && released < u64::MAX {
                let _ = self.released.compare_exchange(
                    released,
                    0,
                    Ordering::AcqRel,
                    Ordering::Acquire,
                );
                break;
            }
        }
        drop(self.queues[MAIN_QUEUE].submitting.lock());
    }

    /// Waits this long for a submit to the renderer's queue that is under way. With no timeout, it
    /// waits for all that can go there.
    pub fn wait_for_main_submit(&self, timeout: Option<Duration>) {
        match timeout {
            Some(timeout) => drop(self.queues[MAIN_QUEUE].submitting.try_lock_for(timeout)),
            None => self.submit(MAIN_QUEUE, Submitter::Caller),
        }
    }

    /// Keeps submits off all queues until [`resume`](Self::resume), or until a blocking call has
    /// waited for `timeout`.
    pub fn pause(&self, timeout: Duration) {
        self.queues.iter().for_each(|queue| queue.gate.close(timeout));
    }

    pub fn resume(&self) {
        self.queues.iter().for_each(|queue| queue.gate.open());
    }
}
