//! Keeps submits off a queue while the renderer may wait for the whole device.

use std::{sync::Arc, time::Duration};

use crate::platform::sync::{Condvar, Mutex, MutexGuard, rank};

/// How long a gate can hold the submitting thread, in case the renderer never opens it.
const WORKER_TIMEOUT: Duration = Duration::from_secs(5);

/// Every submit to one queue passes through its gate, which the render world can close.
#[derive(Default)]
pub(crate) struct Gate {
    /// It is `Some` while the gate is closed, with the time for which it can hold a blocking call.
    closed: Mutex<Option<Duration>>,
    opened: Condvar,
    /// It is held while a batch is handed to the driver.
    submitting: Mutex<(), rank::Gate>,
}

#[cfg(any(feature = "render", test))]
impl Gate {
    /// Closes the gate. This waits for a batch that is being handed to the driver, but not for
    /// encoding or staging, which can take as long as the work.
    pub fn close(&self, caller_timeout: Duration) {
        // With one thread, nothing is submitted meanwhile, and no one could end a wait.
        *self.closed.lock() = (!crate::platform::is_like_web()).then_some(caller_timeout);
        drop(self.submitting.lock());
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

/// A gate, together with who submits through it.
#[derive(Clone)]
pub(crate) struct GateHandle(pub Arc<Gate>, pub Submitter);

impl GateHandle {
    /// Blocks while the gate is closed. A thread whose timeout ends opens the gate for all, since
    /// it may be queued behind a worker that is waiting here too.
    pub fn wait(&self) {
        let Self(gate, submitter) = self;
        let mut closed = gate.closed.lock();
        let timeout = match (*closed, submitter) {
            (None, _) => return,
            (Some(_), Submitter::Worker) => WORKER_TIMEOUT,
            (Some(timeout), Submitter::Caller) => timeout,
        };
        gate.opened.wait_while_for(&mut closed, |closed| closed.is_some(), timeout);
        if closed.take().is_some() {
            gate.opened.notify_all();
        }
    }

    /// Waits for the gate, and keeps it from closing until drop.
    pub fn enter(&self) -> MutexGuard<'_, (), rank::Gate> {
        loop {
            self.wait();
            let submitting = self.0.submitting.lock();
            if self.0.closed.lock().is_none() {
                return submitting;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caller_that_gives_up_opens_the_gate_for_the_worker_before_it() {
        let gate = Arc::<Gate>::default();
        gate.close(Duration::from_millis(1));
        GateHandle(gate.clone(), Submitter::Caller).wait();
        assert_eq!(*gate.closed.lock(), None);
    }
}
