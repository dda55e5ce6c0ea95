//! Runs a plan on a device. All of the crate's `unsafe` code is here.
//!
//! It may import `plan` and `shader`.

mod info;
mod loan;
mod options;
mod queues;
mod sampler;
mod stats;
pub(crate) mod vulkan;

pub(crate) use info::within;
pub use info::{DeviceInfo, DeviceKind, Limits, QueueFamily};
pub(crate) use loan::Loan;
pub use options::DeviceOptions;
pub use queues::Queue;
pub(crate) use queues::QueuePlan;
pub use sampler::Sampler;
pub use stats::Stats;

/// An id that no other object has had in this process.
pub(crate) fn next_id() -> u64 {
    use std::sync::atomic::{AtomicU64, Ordering};
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}
