//! Keeps submits away while the renderer waits for the whole device.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

/// How long a pause can hold the submitting thread, in case the renderer never resumes.
pub(super) const LONG: Duration = Duration::from_secs(5);
/// How long it can hold a caller, who may be on the one thread that the renderer needs to resume.
pub(super) const SHORT: Duration = Duration::from_millis(100);

#[derive(Default)]
pub(super) struct Pause {
    is_on: Mutex<bool>,
    ended: Condvar,
}

impl Pause {
    #[cfg(feature = "render")]
    pub fn set(&self, is_on: bool) {
        // With one thread, nothing is submitted meanwhile, and no one could end a wait.
        *self.is_on.lock() = is_on && !crate::platform::is_like_web();
        self.ended.notify_all();
    }

    /// Takes `lock` at a moment when there is no pause, or else after `patience`.
    pub fn lock<'a, T>(
        &self,
        lock: &'a Mutex<T>,
        patience: Duration,
    ) -> parking_lot::MutexGuard<'a, T> {
        let mut deadline = None;
        loop {
            let (guard, mut is_on) = (lock.lock(), self.is_on.lock());
            if !*is_on
                || Instant::now() >= *deadline.get_or_insert_with(|| Instant::now() + patience)
            {
                return guard;
            }
            drop(guard);
            deadline.map(|deadline| self.ended.wait_until(&mut is_on, deadline));
        }
    }
}
