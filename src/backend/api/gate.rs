//! Keeps submits off a queue while the renderer may wait for the whole device.

use std::{sync::Arc, time::Duration};

use crate::platform::sync::{Condvar, Mutex, MutexGuard, rank};

/// How long a gate can hold the submitting thread, in case the renderer never opens it.
const WORKERS_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(crate) struct Gate {
    /// While it is closed, how long it can hold a caller.
    closed: Mutex<Option<Duration>>,
    opened: Condvar,
    /// Held while the queue is handed a batch.
    passing: Mutex<(), rank::Gate>,
}

#[cfg(any(feature = "render", test))]
impl Gate {
    /// Waits only for a batch that is being handed over, and not for encoding or staging, which can
    /// take as long as the work.
    pub fn close(&self, callers_patience: Duration) {
        // With one thread, nothing is submitted meanwhile, and no one could end a wait.
        *self.closed.lock() = (!crate::platform::is_like_web()).then_some(callers_patience);
        drop(self.passing.lock());
    }

    pub fn open(&self) {
        *self.closed.lock() = None;
        self.opened.notify_all();
    }
}

/// Who submits.
#[derive(Clone, Copy)]
pub(crate) enum Submitter {
    /// A thread of our own.
    Worker,
    /// A blocking call, which may be on the one thread that the renderer needs to open the gate.
    Caller,
}

/// A submitter's way through a gate.
#[derive(Clone)]
pub(crate) struct GateHandle(pub Arc<Gate>, pub Submitter);

impl GateHandle {
    /// Blocks while the gate is closed. Whoever runs out of patience opens it, since they may be in
    /// line behind a worker.
    pub fn wait(&self) {
        let Self(gate, submitter) = self;
        let mut closed = gate.closed.lock();
        let patience = match (*closed, submitter) {
            (None, _) => return,
            (Some(_), Submitter::Worker) => WORKERS_PATIENCE,
            (Some(patience), Submitter::Caller) => patience,
        };
        gate.opened.wait_while_for(&mut closed, |closed| closed.is_some(), patience);
        if closed.take().is_some() {
            gate.opened.notify_all();
        }
    }

    /// Waits for the gate, and keeps it from closing until drop.
    pub fn enter(&self) -> MutexGuard<'_, (), rank::Gate> {
        loop {
            self.wait();
            let passing = self.0.passing.lock();
            if self.0.closed.lock().is_none() {
                return passing;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{
        sync::atomic::{AtomicBool, Ordering::SeqCst},
        thread,
    };

    use super::*;

    #[test]
    fn no_batch_passes_a_closed_gate() {
        let (gate, [is_passing, is_done]) = <(Arc<Gate>, [AtomicBool; 2])>::default();
        let overlaps = thread::scope(|scope| {
            scope.spawn(|| {
                let gate = GateHandle(gate.clone(), Submitter::Worker);
                while !is_done.load(SeqCst) {
                    let _entered = gate.enter();
                    is_passing.store(true, SeqCst);
                    thread::sleep(Duration::from_micros(200));
                    is_passing.store(false, SeqCst);
                }
            });
            let overlaps = (0..100).filter(|_| {
                while !is_passing.load(SeqCst) {
                    thread::yield_now();
                }
                gate.close(Duration::ZERO);
                thread::sleep(Duration::from_micros(200));
                let overlaps = is_passing.load(SeqCst);
                gate.open();
                overlaps
            });
            (overlaps.count(), is_done.store(true, SeqCst)).0
        });
        assert_eq!(overlaps, 0);
    }

    #[test]
    fn a_caller_that_gives_up_opens_the_gate_for_the_worker_before_it() {
        let gate = Arc::<Gate>::default();
        gate.close(Duration::from_millis(1));
        GateHandle(gate.clone(), Submitter::Caller).wait();
        assert_eq!(*gate.closed.lock(), None);
    }
}
