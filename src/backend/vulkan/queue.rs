//! Submits runs to one queue in order, and retires their batches in the same order.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use bevy::platform::time::Instant;

use super::{
    batch::{BatchBuilder, BatchPools, EncodeCursor},
    device::VulkanDevice,
    encode::Encoder,
    raw_queue::{BatchFence, DirectQueue, QueueLock, RawQueue},
    retire::BatchResources,
};
use crate::{
    backend::api::{
        BackendQueue, Clock, GateHandle, MAIN_QUEUE, OpenDevice, QueueIndex, Run, Stopwatch,
        Submitted,
    },
    error::{Error, Result},
    platform::sync::{Mutex, rank},
};

/// What only the submitting thread uses.
struct SubmitState {
    raw_queue: Box<dyn RawQueue>,
    /// They are made when the queue is first needed.
    pools: Option<BatchPools>,
}

/// A batch that is submitted and not yet retired.
struct InFlightBatch {
    fence: Arc<dyn BatchFence>,
    resources: BatchResources,
    submitted_at: Instant,
}

/// The number of batches that have been retired, and their clock.
#[derive(Default)]
struct RetireState {
    count: u64,
    stopwatch: Stopwatch,
}

/// One of the device's queues, as the scheduler sees it.
struct VulkanQueue {
    device: Arc<VulkanDevice>,
    queue_index: QueueIndex,
    can_chain: bool,
    submitter: Mutex<SubmitState, rank::BackendSubmit>,
    in_flight: Mutex<VecDeque<InFlightBatch>>,
    /// It is held while a batch is retired, and while the count and the front of `in_flight` are
    /// read together.
    retired: Mutex<RetireState, rank::BackendRetire>,
}

impl VulkanDevice {
    /// Puts the device to use. `main` is the way to the main queue, and we submit to all others
    /// directly.
    pub(super) fn open(self: &Arc<Self>, main: Box<dyn RawQueue>) -> Result<OpenDevice> {
        let mut queues: Vec<Box<dyn BackendQueue>> =
            vec![Box::new(VulkanQueue::new(self, MAIN_QUEUE, main))];
        for queue_index in 1..self.queues.len() {
            let raw_queue = self.direct_queue(queue_index, None)?;
            queues.push(Box::new(VulkanQueue::new(self, queue_index, raw_queue)));
        }
        Ok(OpenDevice::new(&self.base, self.clone(), queues))
    }

    /// A queue that we submit to with `vkQueueSubmit`, under the user's lock if there is one.
    pub(super) fn direct_queue(
        &self,
        queue_index: QueueIndex,
        lock: Option<QueueLock>,
    ) -> Result<Box<dyn RawQueue>> {
        let (queue, has_timeline) = (self.config.queues[queue_index], self.queues.len() > 1);
        Ok(Box::new(DirectQueue::new(&self.context, queue, has_timeline, lock)?))
    }
}

impl VulkanQueue {
    fn new(
        device: &Arc<VulkanDevice>,
        queue_index: QueueIndex,
        raw_queue: Box<dyn RawQueue>,
    ) -> Self {
        let (can_chain, (in_flight, retired)) = (raw_queue.can_chain(), Default::default());
        let submitter = Mutex::new(SubmitState { raw_queue, pools: None });
        Self { device: device.clone(), queue_index, can_chain, submitter, in_flight, retired }
    }

    /// Submits as much as belongs in one batch. Returns whether that made progress, by taking
    /// staging memory or ending a run. An error comes with the resources of the batch that was not
    /// submitted.
    fn submit_batch(
        &self,
        SubmitState { raw_queue, pools }: &mut SubmitState,
        runs: &mut VecDeque<Run>,
        cursor: &mut EncodeCursor,
        gate: &GateHandle,
    ) -> Result<bool, (Error, Box<BatchResources>)> {
        let (device, queue_index, mut resources) =
            (&*self.device, self.queue_index, BatchResources::default());
        let pools = pools.as_mut().expect("a queue is prepared before it is given work");
        // The runs of one batch start and end together, which suits only the main queue's runs that
        // are not clocked and wait for no other queue.
        let joins = |run: &&Run| {
            queue_index == MAIN_QUEUE && run.options.clock.is_none() && run.waits().is_empty()
        };
        let (waits, count) = (runs[0].waits(), runs.iter().take_while(joins).count().max(1));
        let time_start = runs[0].clock(device) == Some(Clock::Host);
        let memories = runs.range(..count).flat_map(|run| &run.list.order().memories);
        let mut shared: Vec<_> =
            memories.filter(|(memory, _)| memory.is_shared()).map(|m| m.0.clone()).collect();
        shared.sort_by_key(Arc::as_ptr);
        shared.dedup_by_key(|memory| Arc::as_ptr(memory));
        let mut record = |buffer| {
            let encoder = Encoder::new(&device.context.raw, buffer, &device.queues[queue_index]);
            let mut batch =
                BatchBuilder { device, queue_index, pools, encoder, resources: &mut resources };
            if !shared.is_empty() {
                batch.encoder.full_barrier();
            }
            for _ in 0..count {
                let ended = batch.add(&runs[0], cursor, runs.len() == 1);
                batch.encoder.final_barrier();
                if ended.and_then(|()| runs.pop_front()).is_none() {
                    break;
                }
            }
            if !shared.is_empty() {
                batch.encoder.full_barrier();
            }
        };
        let submit = |()| raw_queue.submit(&shared, &waits, time_start, gate, &mut record);
        let fence = match device.alive().and_then(submit) {
            Ok(fence) => fence,
            Err(error) => return Err((error, Box::new(resources))),
        };
        device.counters().submits.add(1);
        let made_progress = !(resources.uploads.is_empty()
            && resources.downloads.is_empty()
            && resources.runs.is_empty());
        // A thread that sees a run as submitted must find its batch here, so both change under one
        // lock.
        let mut in_flight = self.in_flight.lock();
        for encoded in &mut resources.runs {
            encoded.run.sync.set_submitted(Submitted {
                signal: fence.timeline_value(),
                read_in_place: std::mem::take(&mut encoded.read_in_place),
            });
        }
        let submitted_at = fence.queued_at().unwrap_or_else(Instant::now);
        in_flight.push_back(InFlightBatch { fence, resources, submitted_at });
        Ok(made_progress)
    }
}

impl BackendQueue for VulkanQueue {
    /// Makes the first staging memory.
    fn prepare(&self) -> Result<()> {
        let pools = &mut self.submitter.lock().pools;
        if pools.is_none() {
            *pools = Some(BatchPools::new(&self.device)?);
        }
        Ok(())
    }

    fn can_chain(&self) -> bool {
        self.can_chain
    }

    fn submit(&self, mut runs: VecDeque<Run>, gate: &GateHandle, wake_retirer: &dyn Fn()) {
        let mut submitter = self.submitter.lock();
        let mut cursor = EncodeCursor::default();
        while let Some(is_clocked) = runs.front().map(|run| run.options.clock.is_some()) {
            match self.submit_batch(&mut submitter, &mut runs, &mut cursor, gate) {
                // No staging memory was left, and retiring a batch frees some.
                Ok(false) => _ = self.retire_oldest(),
                Ok(true) if is_clocked => wake_retirer(),
                Ok(true) => {}
                Err((error, mut unsent)) => {
                    self.device.lose(&error);
                    while self.retire_oldest() {}
                    runs.drain(..).for_each(|run| unsent.end(&run, None, None));
                    unsent.retire(&self.device, self.queue_index, Duration::ZERO);
                }
            }
        }
    }

    fn retire_oldest(&self) -> bool {
        let (fence, before) = {
            let retired = self.retired.lock();
            let Some(fence) = self.in_flight.lock().front().map(|first| first.fence.clone()) else {
                return false;
            };
            (fence, retired.count)
        };
        if fence.wait_for_start() {
            self.retired.lock().stopwatch.note_waiting(Some(Instant::now()));
        }
        if let Err(error) = fence.wait() {
            self.device.lose(&error);
        }
        let mut retired = self.retired.lock();
        // Another thread may have waited for the same batch.
        let oldest = (retired.count == before).then(|| self.in_flight.lock().pop_front());
        if let Some(InFlightBatch { resources, submitted_at, .. }) = oldest.flatten() {
            let spent =
                retired.stopwatch.lap(submitted_at..Instant::now(), !resources.runs.is_empty());
            resources.retire(&self.device, self.queue_index, spent);
            retired.count += 1;
        }
        true
    }

    fn close(&self, gate: &GateHandle) {
        self.submitter.lock().raw_queue.close(gate);
    }
}
