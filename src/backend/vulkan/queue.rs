//! The two ways to reach a queue: directly, or through wgpu.

mod direct;
#[cfg(feature = "render")]
mod engine;

use std::{sync::Arc, time::Instant};

use ash::vk;
pub(super) use direct::{DirectQueue, QueueLock};
#[cfg(feature = "render")]
pub(super) use engine::{EngineQueue, is_valid};

use super::Memory;
use crate::{
    backend::{GateHandle, api::TimelineValue},
    error::Result,
};

/// The way to a queue, which starts batches in the order that they are submitted.
pub(super) trait Channel: Send + Sync {
    /// Whether a batch can be given points to wait for.
    fn can_chain(&self) -> bool;

    /// Submits a primary command buffer, which is open while `record` has it. `shared` is what the
    /// batch uses of the renderer's memory. If it `marks_start`, an empty submit goes just before it,
    /// whose end is [its start](Signal::wait_for_start).
    fn submit(
        &mut self,
        shared: &[Arc<Memory>],
        waits: &[TimelineValue],
        marks_start: bool,
        gate: &GateHandle,
        record: &mut dyn FnMut(vk::CommandBuffer),
    ) -> Result<Arc<dyn Signal>>;

    /// See [`Runner::close`](crate::backend::Runner::close).
    fn close(&mut self, _: &GateHandle) {}
}

/// The end of a batch. It is dropped only after a wait has seen that end, or has failed.
pub(super) trait Signal: Send + Sync {
    /// Blocks until the GPU has finished the batch. Any number of threads may wait at once.
    fn wait(&self) -> Result<()>;

    /// Where another queue can wait for the batch.
    fn point(&self) -> Option<TimelineValue>;

    /// Blocks until the GPU reaches a batch whose start is marked. Returns whether it had to wait.
    fn wait_for_start(&self) -> bool;

    /// When the batch reached the queue, if that was some time before its submit returned.
    fn queued_at(&self) -> Option<Instant> {
        None
    }
}
