//! Threads and locks, and what the platform allows. Every layer may import it.

mod borrowed_slice;
mod exit;
mod pool;
mod single_flight;
pub(crate) mod sync;

use std::sync::LazyLock;

pub(crate) use borrowed_slice::BorrowedSlice;
pub(crate) use exit::{BackgroundWork, WaitForBackgroundWork, wait_at_exit};
pub(crate) use pool::{Task, TaskPool};
pub(crate) use single_flight::SingleFlight;

/// Whether no thread can be started, and nothing can wait for the GPU, as in a browser.
/// `KOMPUTE_LIKE_WEB=1` holds any other platform to the same.
pub(crate) fn is_like_web() -> bool {
    static IS_ASKED: LazyLock<bool> =
        LazyLock::new(|| std::env::var_os("KOMPUTE_LIKE_WEB").is_some_and(|value| value == "1"));
    cfg!(target_family = "wasm") || *IS_ASKED
}
