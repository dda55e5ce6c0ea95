//! A queue that we submit to ourselves.

use std::sync::Arc;

use ash::vk;
use parking_lot::Mutex;

use super::{Queue, Signal};
use crate::{
    Error, Result,
    backend::vulkan::{
        Memory,
        context::{Context, OrError, Owned},
    },
};

/// Takes the user's lock on a queue, and calls its argument while it holds it.
pub(in crate::backend::vulkan) type QueueLock = Box<dyn Fn(&mut dyn FnMut()) + Send + Sync>;

pub(in crate::backend::vulkan) struct DirectQueue {
    context: Arc<Context>,
    queue: vk::Queue,
    lock: Option<QueueLock>,
    free: Arc<Mutex<Vec<Slot>>>,
}

/// What one batch needs.
struct Slot {
    pool: Owned<vk::CommandPool>,
    buffer: vk::CommandBuffer,
    fence: Owned<vk::Fence>,
}

impl DirectQueue {
    pub fn new(context: &Arc<Context>, queue: vk::Queue, lock: Option<QueueLock>) -> Self {
        Self { context: context.clone(), queue, lock, free: Arc::default() }
    }

    fn slot(&self) -> Result<Slot> {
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
        let (pool, buffers) = context.command_buffers(vk::CommandBufferLevel::PRIMARY, 1)?;
        // SAFETY: the device is alive.
        let fence = unsafe { raw.create_fence(&Default::default(), None) };
        Ok(Slot { pool, buffer: buffers[0], fence: context.own("vkCreateFence", fence)? })
    }
}

impl Queue for DirectQueue {
    fn submit(
        &mut self,
        _: &[Arc<Memory>],
        record: &mut dyn FnMut(vk::CommandBuffer),
    ) -> Result<Arc<dyn Signal>> {
        let (raw, slot) = (&self.context.raw, self.slot()?);
        let once = vk::CommandBufferBeginInfo::default()
            .flags(vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT);
        // SAFETY: the buffer is new or reset, and only this thread has its pool.
        unsafe { raw.begin_command_buffer(slot.buffer, &once) }.or_error("vkBeginCommandBuffer")?;
        record(slot.buffer);
        // SAFETY: as above.
        unsafe { raw.end_command_buffer(slot.buffer) }.or_error("vkEndCommandBuffer")?;

        let buffers = [slot.buffer];
        let batch = [vk::SubmitInfo::default().command_buffers(&buffers)];
        let mut result = None;
        let mut submit = || {
            // SAFETY: `&mut self` keeps our other threads off the queue, and the user's lock theirs.
            result.get_or_insert_with(|| unsafe {
                raw.queue_submit(self.queue, &batch, *slot.fence)
            });
        };
        match &self.lock {
            Some(lock) => lock(&mut submit),
            None => submit(),
        }
        let problem = "the queue lock's hook did not call its argument";
        result
            .ok_or_else(|| Error::Driver { call: "vkQueueSubmit", problem: problem.into() })?
            .or_error("vkQueueSubmit")?;
        Ok(Arc::new(Submitted { slot: Some(slot), free: self.free.clone() }))
    }
}

struct Submitted {
    /// Present until drop.
    slot: Option<Slot>,
    free: Arc<Mutex<Vec<Slot>>>,
}

impl Signal for Submitted {
    fn wait(&self) -> Result<()> {
        let Some(Slot { fence, .. }) = &self.slot else { return Ok(()) };
        // SAFETY: the fence is not reset while this signal lives.
        unsafe { fence.context.raw.wait_for_fences(&[**fence], true, u64::MAX) }
            .or_error("vkWaitForFences")
    }
}

impl Drop for Submitted {
    fn drop(&mut self) {
        self.free.lock().extend(self.slot.take());
    }
}
