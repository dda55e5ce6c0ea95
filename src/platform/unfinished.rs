//! Keeps the process alive while another thread compiles or saves.
//!
//! As a process exits, it destroys the static variables of glslang and of the driver's compiler, and
//! a thread that is still inside either crashes it.

use std::collections::BTreeSet;

use bevy::ecs::resource::Resource;
use parking_lot::{Condvar, Mutex};

/// The work that is under way, numbered in order of its start, and the next number.
static UNFINISHED: Mutex<(BTreeSet<u64>, u64)> = Mutex::new((BTreeSet::new(), 0));
static ENDED: Condvar = Condvar::new();

/// Counts as unfinished work until it is dropped, by a panic too.
pub(crate) struct Unfinished(u64);

impl Unfinished {
    pub fn start() -> Self {
        let (numbers, next) = &mut *UNFINISHED.lock();
        *next += 1;
        numbers.insert(*next);
        Self(*next)
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        UNFINISHED.lock().0.remove(&self.0);
        ENDED.notify_all();
    }
}

/// Its drop waits for the work that has started, so that an app outlasts its own.
#[derive(Resource, Default)]
pub(crate) struct Finisher;

impl Drop for Finisher {
    fn drop(&mut self) {
        let mut unfinished = UNFINISHED.lock();
        let last = unfinished.1;
        ENDED.wait_while(&mut unfinished, |it| it.0.first().is_some_and(|&first| first <= last));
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
            static WAITED: std::sync::Once = std::sync::Once::new();
            WAITED.call_once(|| {
                // The thread that exits may be the one that is waited for.
                let patience = std::time::Duration::from_secs(30);
                let mut unfinished = UNFINISHED.lock();
                ENDED.wait_while_for(&mut unfinished, |it| !it.0.is_empty(), patience);
                // Nothing may start from now on.
                std::mem::forget(unfinished);
            });
        }
        atexit(wait);
    }
}
