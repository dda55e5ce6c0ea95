//! One execution of a command list, as a queue is given it, and how far that has got.

use std::sync::{Arc, OnceLock};

use smallvec::SmallVec;

use super::{CommandList, Counters, QueueIndex, ResultSink, RunTimes};
use crate::{
    error::Result,
    platform::sync::atomic::{AtomicBool, Ordering},
};

/// One execution of a command list.
pub(crate) struct Run {
    pub list: Arc<CommandList>,
    /// Where its downloads and its outcome go.
    pub sink: Arc<dyn ResultSink>,
    pub sync: Arc<SyncPoint>,
    /// The earlier runs that it must follow.
    pub after: SmallVec<[Arc<SyncPoint>; 2]>,
    pub options: RunOptions,
}

#[derive(Clone, Copy)]
pub(crate) struct RunOptions {
    /// Whether a thread waits for it.
    pub is_blocking: bool,
    /// What measures its whole time, if anything does.
    pub clock: Option<Clock>,
    /// How many times the commands run, at least once. Only the last iteration downloads.
    pub iterations: u32,
}

impl Default for RunOptions {
    fn default() -> Self {
        Self { is_blocking: false, clock: None, iterations: 1 }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Clock {
    /// The queue's timestamps, or the host's clock if it has none.
    Timestamps,
    Host,
}

/// How far a run has got. It is pending, then dequeued, then submitted, and then done.
#[derive(Default)]
pub(crate) struct SyncPoint {
    pub queue_index: QueueIndex,
    is_dequeued: AtomicBool,
    submitted: OnceLock<Submitted>,
    is_done: AtomicBool,
}

/// What later runs need to know about a run that is on its queue.
#[derive(Default)]
pub(crate) struct Submitted {
    /// What another queue can wait for on the GPU, if the back end has timelines.
    pub signal: Option<TimelineValue>,
    /// The ids of the mapped buffers that the host reads in place once the run has ended.
    pub read_in_place: SmallVec<[u64; 2]>,
}

/// A value that a queue's timeline semaphore will reach. It does not own the semaphore: all queues
/// are closed before any is dropped.
#[derive(Clone, Copy)]
#[cfg_attr(not(vulkan), expect(dead_code, reason = "only Vulkan has several queues"))]
pub(crate) struct TimelineValue {
    /// The back end's handle.
    pub timeline: u64,
    pub value: u64,
}

impl SyncPoint {
    pub fn on(queue_index: QueueIndex) -> Arc<Self> {
        Arc::new(Self { queue_index, ..Self::default() })
    }

    /// Notes that the run will reach its queue before any that is dequeued for that queue later.
    pub fn set_dequeued(&self) {
        self.is_dequeued.store(true, Ordering::Release);
    }

    pub fn is_dequeued(&self) -> bool {
        self.is_dequeued.load(Ordering::Acquire)
    }

    /// Notes that all of the run is on its queue.
    pub(in crate::backend) fn set_submitted(&self, submitted: Submitted) {
        let _ = self.submitted.set(submitted);
    }

    pub fn submitted(&self) -> Option<&Submitted> {
        self.submitted.get()
    }

    pub fn is_submitted(&self) -> bool {
        self.submitted().is_some()
    }

    /// Whether the GPU and the host are both done with the run's memory.
    pub fn is_done(&self) -> bool {
        self.is_done.load(Ordering::Acquire)
    }
}

impl Run {
    /// The clock that measures its whole time on `device`, if it is a clocked run.
    #[cfg(any(vulkan, feature = "portable"))]
    pub(in crate::backend) fn clock(&self, device: &super::DeviceBase) -> Option<Clock> {
        let has_timestamps = device.has_timestamps(self.sync.queue_index);
        self.options.clock.map(|clock| if has_timestamps { clock } else { Clock::Host })
    }

    /// Adds its dispatches and barriers to `counters`.
    pub(in crate::backend) fn count(&self, counters: &Counters) {
        let (order, iterations) = (self.list.order(), u64::from(self.options.iterations));
        counters.dispatches.add(order.dispatches * iterations);
        counters.barriers.add((order.barriers + 1) * iterations - 1);
    }

    /// Ends a run that the GPU and the host are both done with.
    pub(in crate::backend) fn finish(self, outcome: Result<RunTimes>) {
        // Whoever waits for the run then finds its memory freed.
        drop(self.list);
        self.sync.is_done.store(true, Ordering::Release);
        self.sink.finish(outcome);
    }

    /// What its queue must wait for: the latest value of each other queue's timeline.
    #[cfg(vulkan)]
    pub(in crate::backend) fn waits(&self) -> SmallVec<[TimelineValue; 2]> {
        let mut waits = SmallVec::<[TimelineValue; 2]>::new();
        let is_awaited = |earlier: &&Arc<SyncPoint>| {
            earlier.queue_index != self.sync.queue_index && !earlier.is_done()
        };
        for signal in self.after.iter().filter(is_awaited).filter_map(|it| it.submitted()?.signal) {
            match waits.iter_mut().find(|known| known.timeline == signal.timeline) {
                Some(known) => known.value = known.value.max(signal.value),
                None => waits.push(signal),
            }
        }
        waits
    }
}
