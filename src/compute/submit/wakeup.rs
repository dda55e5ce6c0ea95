//! Wakes one of the scheduler's threads.

use std::time::{Duration, Instant};

use crate::platform::sync::{Condvar, Mutex};

/// Why a thread has woken.
pub(super) enum Reason {
    Work,
    Timer,
    Stop,
}

/// An auto-reset event for one thread, with a timer.
#[derive(Default)]
pub(super) struct Wakeup {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    has_work: bool,
    must_stop: bool,
    deadline: Option<Instant>,
}

impl Wakeup {
    pub fn notify(&self) {
        self.change(|state| state.has_work = true);
    }

    pub fn set_timer(&self, delay: Duration) {
        self.change(|state| state.deadline = Some(Instant::now() + delay));
    }

    pub fn stop(&self) {
        self.change(|state| state.must_stop = true);
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state.lock());
        self.changed.notify_all();
    }

    pub fn wait(&self) -> Reason {
        let mut state = self.state.lock();
        loop {
            if state.must_stop {
                return Reason::Stop;
            } else if state.deadline.take_if(|at| *at <= Instant::now()).is_some() {
                return Reason::Timer;
            } else if std::mem::take(&mut state.has_work) {
                return Reason::Work;
            }
            let deadline = state.deadline;
            self.changed.wait(&mut state, deadline);
        }
    }
}
