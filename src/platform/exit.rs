//! Keeps the process alive while another thread compiles or saves.
//!
//! As a process exits, it destroys the static variables of glslang and of the driver's compiler, and
//! a thread that is still inside either crashes it.

use std::{
    collections::BTreeSet,
    sync::atomic::{AtomicBool, Ordering},
};

use bevy::ecs::resource::Resource;
use parking_lot::{Condvar, Mutex};

/// The work that is under way, numbered in order of its start, and the next number.
static IN_PROGRESS: Mutex<(BTreeSet<u64>, u64)> = Mutex::new((BTreeSet::new(), 0));
static ENDED: Condvar = Condvar::new();
static IS_EXITING: AtomicBool = AtomicBool::new(false);

/// Counts as work in progress until it is dropped, by a panic too.
pub(crate) struct BackgroundWork(u64);

impl BackgroundWork {
    pub fn start() -> Self {
        let (numbers, next) = &mut *IN_PROGRESS.lock();
        *next += 1;
        numbers.insert(*next);
        Self(*next)
    }

    pub fn start_unless_exiting() -> Option<Self> {
        (!IS_EXITING.load(Ordering::Acquire)).then(Self::start)
    }
}

impl Drop for BackgroundWork {
    fn drop(&mut self) {
        IN_PROGRESS.lock().0.remove(&self.0);
        ENDED.notify_all();
    }
}

/// Its drop waits for the work that has started, so that an app outlasts its own.
#[derive(Resource, Default)]
pub(crate) struct WaitForBackgroundWork;

impl Drop for WaitForBackgroundWork {
    fn drop(&mut self) {
        let mut in_progress = IN_PROGRESS.lock();
        let last = in_progress.1;
        ENDED.wait_while(&mut in_progress, |it| it.0.first().is_some_and(|&first| first <= last));
    }
}

/// Makes an exit that drops no app wait too, before it destroys what has been loaded so far.
pub(crate) fn wait_at_exit() {
    #[cfg(not(target_family = "wasm"))]
    {
        unsafe extern "C" {
            /// The C library's, which runs the latest handler first.
            safe fn atexit(handler: extern "C" fn()) -> std::ffi::c_int;
        }
        extern "C" fn wait() {
            if !IS_EXITING.swap(true, Ordering::AcqRel) {
                // The thread that exits may be the one that is waited for.
                let timeout = std::time::Duration::from_secs(30);
                let mut in_progress = IN_PROGRESS.lock();
                ENDED.wait_while_for(&mut in_progress, |it| !it.0.is_empty(), timeout);
                // Nothing may start from now on.
                std::mem::forget(in_progress);
            }
        }
        atexit(wait);
    }
}
