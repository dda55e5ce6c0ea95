//! The trait for handing a command buffer to a `VkQueue`. `direct` implements it with
//! `vkQueueSubmit`, and `interop/wgpu_queue.rs` through wgpu.

mod direct;

use std::{sync::Arc, time::Instant};

use ash::vk;
pub(super) use direct::{DirectQueue, QueueLock};

use crate::{
    backend::api::{GateHandle, Memory, TimelineValue},
    error::Result,
};

/// A `VkQueue`, which starts batches in the order that they are submitted.
pub(super) trait RawQueue: Send + Sync {
    /// Whether a batch can wait for other queues' timeline values.
    fn can_chain(&self) -> bool;

    /// Begins a primary command buffer, has `record` fill it, and submits it. `shared` is the
    /// renderer's memory that the batch uses.
    ///
    /// With `time_start`, an empty submit goes just before it as a marker. The marker's end is [the
    /// batch's start](BatchFence::wait_for_start) for the host's clock.
    fn submit(
        &mut self,
        shared: &[Arc<Memory>],
        waits: &[TimelineValue],
        time_start: bool,
        gate: &GateHandle,
        record: &mut dyn FnMut(vk::CommandBuffer),
    ) -> Result<Arc<dyn BatchFence>>;

    /// See [`BackendQueue::close`](crate::backend::api::BackendQueue::close).
    fn close(&mut self, _: &GateHandle) {}
}

/// Tells when a batch has ended. It is dropped only after a wait has seen that end, or has failed.
pub(super) trait BatchFence: Send + Sync {
    /// Blocks until the GPU has finished the batch. Any number of threads may wait at once.
    fn wait(&self) -> Result<()>;

    /// The timeline value at which another queue can wait for the batch.
    fn timeline_value(&self) -> Option<TimelineValue>;

    /// Blocks until the GPU has passed the batch's start marker, if it has one. Returns whether it
    /// had to wait.
    fn wait_for_start(&self) -> bool;

    /// When the batch reached the queue, if that was some time before its submit returned.
    fn queued_at(&self) -> Option<Instant> {
        None
    }
}
