//! What the renderer asks of the scheduler.

use std::{sync::atomic::Ordering, time::Duration};

use super::{Remedy, Scheduler, Submitter};
use crate::backend::MAIN;

impl Scheduler {
    /// Releases all the work that has been started.
    pub fn release(&self) {
        let serial = self.order.lock().serial;
        if self.released.fetch_max(serial, Ordering::AcqRel) < serial {
            self.lanes[MAIN].to_submit.ring();
            self.pump();
        }
    }

    /// Blocks until the released work is on the engine's queue. What needs a result that another
    /// queue has yet to give is held again, so that a later picture shows it and this one is on time.
    /// Only work that fills new memory is waited for, since the picture has no older state to show.
    pub fn submit_for_renderer(&self) {
        let released = self.released.load(Ordering::Acquire);
        self.submit(MAIN, Submitter::Caller);
        let overdue = self.board().overdue(released);
        for (mark, is_needed) in overdue {
            while !mark.is_taken() {
                match self.remedy(&mark) {
                    Remedy::Submit(lane) if lane == MAIN || is_needed => {
                        self.submit(lane, Submitter::Caller)
                    }
                    Remedy::Retire(lane) if lane == MAIN || is_needed => _ = self.retire(lane),
                    _ => break,
                }
            }
            if !mark.is_taken() && released < u64::MAX {
                let _ = self.released.compare_exchange(
                    released,
                    0,
                    Ordering::AcqRel,
                    Ordering::Acquire,
                );
                break;
            }
        }
        drop(self.lanes[MAIN].submitting.lock());
    }

    /// Waits this long for a submit to the engine's queue that is under way. With no limit, it waits
    /// for all that can go there.
    pub fn let_main_submit(&self, patience: Option<Duration>) {
        match patience {
            Some(patience) => drop(self.lanes[MAIN].submitting.try_lock_for(patience)),
            None => self.submit(MAIN, Submitter::Caller),
        }
    }

    /// Keeps submits off all queues until [`resume`](Self::resume), or until a blocking call has
    /// waited for `patience`.
    pub fn pause(&self, patience: Duration) {
        self.lanes.iter().for_each(|lane| lane.gate.close(patience));
    }

    pub fn resume(&self) {
        self.lanes.iter().for_each(|lane| lane.gate.open());
    }
}
