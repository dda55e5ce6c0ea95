//! Counts of what a manager has done.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use bevy::reflect::{Reflect, std_traits::ReflectDefault};

/// What a manager holds now, and what it has done since it was made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Reflect)]
#[type_path = "bevy_kompute::backend::stats"]
#[reflect(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// Bytes in live buffers and images, with the staging memory.
    pub bytes_in_use: u64,
    /// Bytes that have moved from the host to the GPU's memory.
    pub bytes_uploaded: u64,
    /// Bytes that have been downloaded.
    pub bytes_downloaded: u64,
    /// Batches that were submitted to the queues.
    pub submits: u64,
    /// Dispatches in those batches.
    pub dispatches: u64,
    /// Barriers between the commands of an evaluation or a frame. The one that ends each is not
    /// counted.
    pub barriers: u64,
    /// Objects that the back end has made, such as buffers and pipelines.
    pub objects_created: u64,
    /// Those of them that exist now.
    pub objects_alive: u64,
    /// How often the manager has come back from the loss of its device.
    pub recoveries: u64,
}

impl Stats {
    /// These figures, plus the totals of the lost devices that came before.
    pub(crate) fn after(self, earlier: Self) -> Self {
        Self {
            bytes_uploaded: self.bytes_uploaded + earlier.bytes_uploaded,
            bytes_downloaded: self.bytes_downloaded + earlier.bytes_downloaded,
            submits: self.submits + earlier.submits,
            dispatches: self.dispatches + earlier.dispatches,
            barriers: self.barriers + earlier.barriers,
            objects_created: self.objects_created + earlier.objects_created,
            recoveries: self.recoveries + earlier.recoveries,
            ..self
        }
    }
}

/// How much of the GPU's memory the driver allows this process, from `VK_EXT_memory_budget`.
///
/// Past the budget an allocation may fail, or the driver may move memory to the host, where kernels
/// are slow. The budget changes as other programs come and go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MemoryBudget {
    /// Bytes that the process uses, the renderer's included.
    pub usage: u64,
    /// Bytes that it can use in all.
    pub budget: u64,
}

impl MemoryBudget {
    /// Bytes that are left, which is zero past the budget.
    pub fn available(self) -> u64 {
        self.budget.saturating_sub(self.usage)
    }
}

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, count: u64) {
        self.0.fetch_add(count, Ordering::Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
pub(crate) struct Counters {
    pub uploaded: Counter,
    pub downloaded: Counter,
    pub submits: Counter,
    pub dispatches: Counter,
    pub barriers: Counter,
    pub objects: Counter,
    pub objects_dropped: Counter,
    bytes_in_use: Counter,
}

/// Counts some bytes and objects as in use, until it is dropped.
pub(in crate::backend) struct StatsGuard {
    counters: Arc<Counters>,
    bytes: u64,
    objects: u64,
}

impl Drop for StatsGuard {
    fn drop(&mut self) {
        self.counters.bytes_in_use.0.fetch_sub(self.bytes, Ordering::Relaxed);
        self.counters.objects_dropped.add(self.objects);
    }
}

impl Counters {
    pub(in crate::backend) fn count(self: &Arc<Self>, bytes: u64, objects: u64) -> StatsGuard {
        self.bytes_in_use.add(bytes);
        self.objects.add(objects);
        StatsGuard { counters: self.clone(), bytes, objects }
    }

    pub(in crate::backend) fn out_of_memory(&self, requested: u64) -> crate::error::Error {
        crate::error::Error::OutOfMemory { requested, in_use: self.bytes_in_use.get() }
    }

    pub fn read(&self) -> Stats {
        Stats {
            bytes_in_use: self.bytes_in_use.get(),
            bytes_uploaded: self.uploaded.get(),
            bytes_downloaded: self.downloaded.get(),
            submits: self.submits.get(),
            dispatches: self.dispatches.get(),
            barriers: self.barriers.get(),
            objects_created: self.objects.get(),
            objects_alive: self.objects.get().saturating_sub(self.objects_dropped.get()),
            recoveries: 0,
        }
    }
}
