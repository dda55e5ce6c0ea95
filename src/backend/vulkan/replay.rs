//! Records what is the same in each run of a program for good.

use std::{
    ops::Range,
    sync::{Arc, atomic::Ordering},
};

use ash::vk;

use super::{
    Device,
    context::{OrError, Owned},
    descriptors::{DescriptorSet, SetCache},
    encode::Encoder,
};
use crate::{
    backend::{Command, CommandList, QueueIndex, api::Step},
    error::Result,
};

struct Recorded {
    /// Each with the steps that it stands for, in order.
    buffers: Vec<(Range<usize>, vk::CommandBuffer)>,
    _pool: Owned<vk::CommandPool>,
    _sets: Vec<Arc<DescriptorSet>>,
}

/// Fewer steps than this are encoded sooner than a secondary command buffer is called.
const SHORTEST_REPLAY: usize = 4;

impl CommandList {
    /// Notes that a run starts. On the second, what is the same in each is recorded for good.
    pub(super) fn prepare(
        &self,
        device: &Device,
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
    pub(super) fn recorded_from(&self, first: usize) -> Option<(vk::CommandBuffer, usize)> {
        let buffers = &self.replay.recorded.get()?.as_ref()?.downcast_ref::<Recorded>()?.buffers;
        let found = buffers.binary_search_by_key(&first, |(steps, _)| steps.start).ok()?;
        Some((buffers[found].1, buffers[found].0.end))
    }

    /// The long runs of steps that hold no staging offset and no query.
    fn fixed_runs(&self) -> Vec<Range<usize>> {
        let varies = |step: &Step| {
            matches!(step, &Step::Command(index) if matches!(
                self.commands[index],
                Command::Upload { .. } | Command::Download { .. } | Command::Timestamp(_)
            ))
        };
        let mut start = 0;
        let runs = self.order().steps.split(varies).map(|run| {
            let range = start..start + run.len();
            start = range.end + 1;
            range
        });
        runs.filter(|run| run.len() >= SHORTEST_REPLAY).collect()
    }

    fn record(
        &self,
        device: &Device,
        queue_index: QueueIndex,
        cache: &mut SetCache,
    ) -> Result<Option<Recorded>> {
        let (context, (family, _)) = (&device.context, device.enabled.queues[queue_index]);
        let (plain, runs, raw) = (&self.order().steps, self.fixed_runs(), &context.raw);
        if runs.is_empty() {
            return Ok(None);
        }
        let (pool, buffers) =
            context.command_buffers(family, vk::CommandBufferLevel::SECONDARY, runs.len())?;
        let inherit = vk::CommandBufferInheritanceInfo::default();
        let begin = vk::CommandBufferBeginInfo::default()
            .flags(vk::CommandBufferUsageFlags::SIMULTANEOUS_USE)
            .inheritance_info(&inherit);
        let (buffers, mut sets): (Vec<_>, _) =
            (runs.into_iter().zip(buffers).collect(), Vec::new());
        cache.next_round();
        for (run, buffer) in buffers.iter().cloned() {
            // SAFETY: the buffer is new, and only this thread has its pool.
            unsafe { raw.begin_command_buffer(buffer, &begin) }.or_error("vkBeginCommandBuffer")?;
            let mut encoder = Encoder::new(raw, buffer, &device.queues[queue_index]);
            for step in &plain[run.clone()] {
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
        Ok(Some(Recorded { buffers, _pool: pool, _sets: sets }))
    }
}
