//! A queue that we submit to with `vkQueueSubmit`.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use ash::{prelude::VkResult, vk};
use smallvec::SmallVec;

use super::{BatchFence, RawQueue};
use crate::{
    backend::{
        api::{GateHandle, Memory, TimelineValue},
        vulkan::context::{Context, OrError, Owned},
    },
    error::{Error, Result},
    platform::sync::{Mutex, rank},
};

/// Takes the user's lock on a queue, and calls its argument while it holds it.
pub(in crate::backend::vulkan) type QueueLock = Box<dyn Fn(&mut dyn FnMut()) + Send + Sync>;

pub(in crate::backend::vulkan) struct DirectQueue {
    context: Arc<Context>,
    family: u32,
    queue: vk::Queue,
    /// The timeline semaphore, with the last value that was submitted. A device with one queue
    /// needs none.
    timeline: Option<(Owned<vk::Semaphore>, u64)>,
    lock: Option<QueueLock>,
    free: Arc<Mutex<Vec<SubmitSlot>>>,
}

/// The command buffer and the fence of one submit, which are reused once it has ended.
struct SubmitSlot {
    pool: Owned<vk::CommandPool>,
    buffer: vk::CommandBuffer,
    fence: Owned<vk::Fence>,
}

impl SubmitSlot {
    fn wait(&self, nanoseconds: u64) -> VkResult<()> {
        // SAFETY: the fence is reset only once the slot is free, and so no longer borrowed.
        unsafe { self.fence.context.raw.wait_for_fences(&[*self.fence], true, nanoseconds) }
    }
}

impl DirectQueue {
    /// `queue` comes with its family. It needs a timeline if other queues may wait for it.
    pub fn new(
        context: &Arc<Context>,
        (family, queue): (u32, vk::Queue),
        has_timeline: bool,
        lock: Option<QueueLock>,
    ) -> Result<Self> {
        let timeline = has_timeline.then(|| context.timeline()).transpose()?;
        let timeline = timeline.map(|semaphore| (semaphore, 0));
        Ok(Self { context: context.clone(), family, queue, timeline, lock, free: Arc::default() })
    }

    /// Reuses a free slot, or makes one.
    fn slot(&self) -> Result<SubmitSlot> {
        let (context, raw) = (&self.context, &self.context.raw);
        if let Some(slot) = self.free.lock().pop() {
            // SAFETY: a free slot's batch has finished, and no thread waits on its fence.
            unsafe {
                raw.reset_fences(&[*slot.fence]).or_error("vkResetFences")?;
                raw.reset_command_pool(*slot.pool, Default::default())
                    .or_error("vkResetCommandPool")?;
            }
            return Ok(slot);
        }
        let (pool, buffers) =
            context.command_buffers(self.family, vk::CommandBufferLevel::PRIMARY, 1)?;
        // SAFETY: the device is alive.
        let fence = unsafe { raw.create_fence(&Default::default(), None) };
        Ok(SubmitSlot {
            pool,
            buffer: buffers[0],
            fence: context.take_ownership("vkCreateFence", fence)?,
        })
    }
}

impl RawQueue for DirectQueue {
    fn can_chain(&self) -> bool {
        self.timeline.is_some()
    }

    fn submit(
        &mut self,
        _: &[Arc<Memory>],
        waits: &[TimelineValue],
        time_start: bool,
        gate: &GateHandle,
        record: &mut dyn FnMut(vk::CommandBuffer),
    ) -> Result<Arc<dyn BatchFence>> {
        let (raw, slot) = (&self.context.raw, self.slot()?);
        let start = time_start.then(|| self.slot()).transpose()?;
        let once = vk::CommandBufferBeginInfo::default()
            .flags(vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT);
        // SAFETY: the buffer is new or reset, and only this thread has its pool.
        unsafe { raw.begin_command_buffer(slot.buffer, &once) }.or_error("vkBeginCommandBuffer")?;
        record(slot.buffer);
        // SAFETY: as above.
        unsafe { raw.end_command_buffer(slot.buffer) }.or_error("vkEndCommandBuffer")?;

        let timeline_value = self.timeline.as_mut().map(|(semaphore, last)| {
            *last += 1;
            TimelineValue::on(**semaphore, *last)
        });
        type Split = (SmallVec<[vk::Semaphore; 2]>, SmallVec<[u64; 2]>);
        let split = |all: &[TimelineValue]| -> Split {
            all.iter().map(|p| (p.semaphore(), p.value)).unzip()
        };
        let (waited, signalled, buffers) =
            (split(waits), split(timeline_value.as_slice()), [slot.buffer]);
        let stages = vec![vk::PipelineStageFlags::ALL_COMMANDS; waits.len()];
        let mut values = vk::TimelineSemaphoreSubmitInfo::default()
            .wait_semaphore_values(&waited.1)
            .signal_semaphore_values(&signalled.1);
        let batch = vk::SubmitInfo::default()
            .wait_semaphores(&waited.0)
            .wait_dst_stage_mask(&stages)
            .command_buffers(&buffers)
            .signal_semaphores(&signalled.0);
        let batch = [if timeline_value.is_some() { batch.push_next(&mut values) } else { batch }];
        // The marker has the same waits, so that the batch is not charged for another queue's work.
        let mut waited_values =
            vk::TimelineSemaphoreSubmitInfo::default().wait_semaphore_values(&waited.1);
        let marker =
            vk::SubmitInfo::default().wait_semaphores(&waited.0).wait_dst_stage_mask(&stages);
        let marker =
            [if timeline_value.is_some() { marker.push_next(&mut waited_values) } else { marker }];
        let (mut result, _entered) = (None, gate.enter());
        let mut submit = || {
            // SAFETY: `&mut self` keeps our other threads off the queue, and the user's lock theirs.
            result.get_or_insert_with(|| unsafe {
                start.iter().try_for_each(|it| raw.queue_submit(self.queue, &marker, *it.fence))?;
                // If the batch fails, the marker is on the queue alone, and its fence must outlive
                // it.
                raw.queue_submit(self.queue, &batch, *slot.fence)
                    .inspect_err(|_| start.iter().for_each(|it| _ = it.wait(u64::MAX)))
            });
        };
        match &self.lock {
            // A panic in the hook has been printed. All that matters here is whether it submitted.
            Some(lock) => {
                drop(catch_unwind(AssertUnwindSafe(|| rank::unchecked(|| lock(&mut submit)))))
            }
            None => submit(),
        }
        let problem = "the queue lock's hook did not call its argument";
        result
            .ok_or_else(|| Error::Driver { call: "vkQueueSubmit", problem: problem.into() })?
            .or_error("vkQueueSubmit")?;
        Ok(Arc::new(DirectFence {
            slot: Some(slot),
            start,
            timeline_value,
            free: self.free.clone(),
        }))
    }

    /// Where Mesa emulates timelines, it still uses a batch's semaphores after it signals the fence.
    fn close(&mut self, gate: &GateHandle) {
        if matches!(self.timeline, Some((_, 1..))) {
            let _entered = gate.enter();
            // SAFETY: `&mut self` keeps our other threads off the queue. A user's queue has no
            // timeline, since it is the only one. If the device is lost, nothing is left to wait for.
            let _ = unsafe { self.context.raw.queue_wait_idle(self.queue) };
        }
    }
}

struct DirectFence {
    /// Present until drop.
    slot: Option<SubmitSlot>,
    /// The slot of the start marker before the batch.
    start: Option<SubmitSlot>,
    timeline_value: Option<TimelineValue>,
    free: Arc<Mutex<Vec<SubmitSlot>>>,
}

impl BatchFence for DirectFence {
    fn wait(&self) -> Result<()> {
        let mut slots = self.start.iter().chain(&self.slot);
        slots.try_for_each(|slot| slot.wait(u64::MAX)).or_error("vkWaitForFences")
    }

    fn wait_for_start(&self) -> bool {
        self.start.as_ref().is_some_and(|start| {
            start.wait(0) == Err(vk::Result::TIMEOUT) && start.wait(u64::MAX).is_ok()
        })
    }

    fn timeline_value(&self) -> Option<TimelineValue> {
        self.timeline_value
    }
}

impl Drop for DirectFence {
    fn drop(&mut self) {
        self.free.lock().extend(self.slot.take().into_iter().chain(self.start.take()));
    }
}
