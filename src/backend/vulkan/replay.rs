//! A list of commands, put in order once and replayed from then on.

use std::{
    ops::Range,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
};

use ash::vk;
use bevy::platform::collections::HashMap;

use super::{
    Command, Memory,
    context::{Context, OrError, Owned},
    descriptors::{DescriptorSet, SetCache},
    encode::Encoder,
    lanes::Lane,
};
use crate::{
    Result,
    plan::{Identified, Schedule},
};

/// Commands that can be run any number of times, even at once, on one lane.
pub(crate) struct Program {
    pub(super) commands: Vec<Command>,
    order: OnceLock<Order>,
    has_run: AtomicBool,
    replay: OnceLock<Option<Replay>>,
}

#[derive(Clone, Copy)]
pub(super) enum Step {
    Barrier,
    /// The command with this index.
    Command(usize),
    /// Commands that are recorded already.
    Secondary(vk::CommandBuffer),
}

/// What the schedule makes of the commands.
#[derive(Default)]
pub(super) struct Order {
    /// Uploads that wait for no other command. They come before the steps.
    pub first_uploads: Vec<usize>,
    pub steps: Vec<Step>,
    /// Downloads of bytes that no later command writes. They come after the steps.
    pub last_downloads: Vec<usize>,
    /// Each memory that is used, and whether it is written.
    pub memories: Vec<(Arc<Memory>, bool)>,
    pub dispatches: u64,
    pub barriers: u64,
    pub timestamps: u32,
}

struct Replay {
    steps: Vec<Step>,
    _pool: Owned<vk::CommandPool>,
    _sets: Vec<Arc<DescriptorSet>>,
}

/// Fewer steps than this are encoded sooner than a secondary command buffer is called.
const SHORTEST_REPLAY: usize = 4;

impl Program {
    pub fn new(commands: Vec<Command>) -> Arc<Self> {
        let (order, has_run, replay) = Default::default();
        Arc::new(Self { commands, order, has_run, replay })
    }

    /// Worked out on first use, which for a frame's work is on the submitting thread.
    pub(super) fn order(&self) -> &Order {
        self.order.get_or_init(|| {
            let Schedule { waves, last_downloads } = Schedule::of(&self.commands);
            let barriers = waves.len().saturating_sub(1) as u64;
            let mut order = Order { last_downloads, barriers, ..Order::default() };
            let mut memories = HashMap::new();
            for command in &self.commands {
                order.dispatches += u64::from(matches!(command, Command::Dispatch(_)));
                order.timestamps += u32::from(matches!(command, Command::Timestamp(_)));
                command.regions(|region, writes| {
                    memories.entry(region.memory.id()).or_insert((&region.memory, false)).1 |=
                        writes;
                });
            }
            order.memories =
                memories.into_values().map(|(m, writes)| (m.clone(), writes)).collect();
            for (number, wave) in waves.into_iter().enumerate() {
                order.steps.extend((number > 0).then_some(Step::Barrier));
                for index in wave {
                    let is_upload = matches!(self.commands[index], Command::Upload { .. });
                    if is_upload && number == 0 && order.timestamps == 0 {
                        order.first_uploads.push(index);
                    } else {
                        order.steps.push(Step::Command(index));
                    }
                }
            }
            order
        })
    }

    pub fn is_empty(&self) -> bool {
        self.commands.is_empty()
    }

    /// Whether it matters where it falls among the renderer's work: it writes what the renderer
    /// reads, or uses an image, which the renderer may write.
    pub fn meets_renderer(&self) -> bool {
        let meets = |(memory, writes): &(Arc<Memory>, bool)| {
            memory.is_shared() && (*writes || memory.is_image())
        };
        self.order().memories.iter().any(meets)
    }

    /// Notes that a run starts. On the second, what is the same in each is recorded for good.
    pub(super) fn prepare(
        &self,
        context: &Arc<Context>,
        lane: &Lane,
        cache: &mut SetCache,
        rounds: u32,
    ) {
        if self.has_run.swap(true, Ordering::Relaxed) || rounds > 1 {
            // If that fails, each run encodes the commands itself and reports what it meets.
            self.replay.get_or_init(|| self.record(context, lane, cache).ok().flatten());
        }
    }

    pub(super) fn steps(&self) -> &[Step] {
        self.replay.get().and_then(Option::as_ref).map_or(&self.order().steps, |r| &r.steps)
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
        context: &Arc<Context>,
        lane: &Lane,
        cache: &mut SetCache,
    ) -> Result<Option<Replay>> {
        let (plain, runs, raw) = (&self.order().steps, self.fixed_runs(), &context.raw);
        if runs.is_empty() {
            return Ok(None);
        }
        let (pool, buffers) =
            context.command_buffers(lane.family, vk::CommandBufferLevel::SECONDARY, runs.len())?;
        let inherit = vk::CommandBufferInheritanceInfo::default();
        let begin = vk::CommandBufferBeginInfo::default()
            .flags(vk::CommandBufferUsageFlags::SIMULTANEOUS_USE)
            .inheritance_info(&inherit);
        let (mut steps, mut sets, mut done) = (Vec::new(), Vec::new(), 0);
        cache.next_round();
        for (run, buffer) in runs.into_iter().zip(buffers) {
            // SAFETY: the buffer is new, and only this thread has its pool.
            unsafe { raw.begin_command_buffer(buffer, &begin) }.or_error("vkBeginCommandBuffer")?;
            let mut encoder = Encoder::new(raw, buffer, lane);
            for step in &plain[run.clone()] {
                match *step {
                    Step::Command(index) => {
                        encoder.command(&self.commands[index], cache, &mut sets)?
                    }
                    _ => encoder.barrier(),
                }
            }
            // SAFETY: as above.
            unsafe { raw.end_command_buffer(buffer) }.or_error("vkEndCommandBuffer")?;
            steps.extend(&plain[done..run.start]);
            steps.push(Step::Secondary(buffer));
            done = run.end;
        }
        steps.extend(&plain[done..]);
        Ok(Some(Replay { steps, _pool: pool, _sets: sets }))
    }
}
