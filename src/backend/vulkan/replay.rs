//! Records a command list's dispatches, copies and barriers into secondary command buffers, which
//! later runs replay.

use std::{
    ops::Range,
    sync::{Arc, atomic::Ordering},
};

use ash::vk;

use super::{
    context::{OrError, Owned},
    descriptors::{DescriptorSet, SetCache},
    device::VulkanDevice,
    encode::Encoder,
};
use crate::{
    backend::api::{Command, CommandList, QueueIndex, Step},
    error::Result,
};

struct SecondaryBuffers {
    /// The buffers, each with the range of steps that it holds, in order.
    buffers: Vec<(Range<usize>, vk::CommandBuffer)>,
    _pool: Owned<vk::CommandPool>,
    _sets: Vec<Arc<DescriptorSet>>,
}

/// Encoding fewer steps than this is faster than calling a secondary command buffer.
const SHORTEST_REPLAY: usize = 4;

impl CommandList {
    /// Notes that a run starts. The secondary buffers are recorded on the list's second run, or on
    /// a first run with several iterations.
    pub(super) fn prepare(
        &self,
        device: &VulkanDevice,
        queue_index: QueueIndex,
        cache: &mut SetCache,
        iterations: u32,
    ) {
        if self.replay.has_run.swap(true, Ordering::Relaxed) || iterations > 1 {
            // If that fails, each run encodes the commands itself and reports what it meets.
            let mut record = || self.record(device, queue_index, cache).ok().flatten();
            self.replay.recorded.get_or_init(|| Some(Box::new(record()?)));
        }
    }

    /// The buffer that holds the steps from `first` on, with the step after them.
    pub(super) fn secondary_at(&self, first: usize) -> Option<(vk::CommandBuffer, usize)> {
        let buffers =
            &self.replay.recorded.get()?.as_ref()?.downcast_ref::<SecondaryBuffers>()?.buffers;
        let found = buffers.binary_search_by_key(&first, |(steps, _)| steps.start).ok()?;
        Some((buffers[found].1, buffers[found].0.end))
    }

    /// The ranges of steps that are the same in every run, and long enough to replay. A step with a
    /// staging offset or a query differs each time.
    fn static_ranges(&self) -> Vec<Range<usize>> {
        let varies = |step: &Step| {
            matches!(step, &Step::Command(index) if matches!(
                self.commands[index],
                Command::Upload { .. } | Command::Download { .. } | Command::Timestamp(_)
            ))
        };
        let mut start = 0;
        let ranges = self.order().steps.split(varies).map(|steps| {
            let range = start..start + steps.len();
            start = range.end + 1;
            range
        });
        ranges.filter(|range| range.len() >= SHORTEST_REPLAY).collect()
    }

    fn record(
        &self,
        device: &VulkanDevice,
        queue_index: QueueIndex,
        cache: &mut SetCache,
    ) -> Result<Option<SecondaryBuffers>> {
        let (context, (family, _)) = (&device.context, device.config.queues[queue_index]);
        let (steps, ranges, raw) = (&self.order().steps, self.static_ranges(), &context.raw);
        if ranges.is_empty() {
            return Ok(None);
        }
        let (pool, buffers) =
            context.command_buffers(family, vk::CommandBufferLevel::SECONDARY, ranges.len())?;
        let inherit = vk::CommandBufferInheritanceInfo::default();
        let begin = vk::CommandBufferBeginInfo::default()
            .flags(vk::CommandBufferUsageFlags::SIMULTANEOUS_USE)
            .inheritance_info(&inherit);
        let (buffers, mut sets): (Vec<_>, _) =
            (ranges.into_iter().zip(buffers).collect(), Vec::new());
        cache.next_epoch();
        for (range, buffer) in buffers.iter().cloned() {
            // SAFETY: the buffer is new, and only this thread has its pool.
            unsafe { raw.begin_command_buffer(buffer, &begin) }.or_error("vkBeginCommandBuffer")?;
            let mut encoder = Encoder::new(raw, buffer, &device.queues[queue_index]);
            for step in &steps[range.clone()] {
                match *step {
                    Step::Command(index) => {
                        encoder.command(&self.commands[index], cache, &mut sets)?
                    }
                    Step::Barrier => encoder.barrier(),
                }
            }
            // SAFETY: as above.
            unsafe { raw.end_command_buffer(buffer) }.or_error("vkEndCommandBuffer")?;
        }
        Ok(Some(SecondaryBuffers { buffers, _pool: pool, _sets: sets }))
    }
}
