//! A list of commands, and the order in which they run between barriers.

use std::{
    any::Any,
    sync::{Arc, OnceLock, atomic::AtomicBool},
};

use bevy::platform::collections::HashMap;

use super::{Command, Memory};
use crate::plan::{BarrierPlan, Identified};

/// Commands that can be run any number of times, even at once, on one queue.
pub(crate) struct CommandList {
    pub(in crate::backend) commands: Vec<Command>,
    order: OnceLock<CommandOrder>,
    #[cfg_attr(not(vulkan), expect(dead_code, reason = "only Vulkan keeps command buffers"))]
    pub(in crate::backend) replay: ReplayCache,
}

/// What a back end keeps between the runs of one list, such as recorded command buffers.
#[derive(Default)]
#[cfg_attr(not(vulkan), expect(dead_code, reason = "only Vulkan keeps command buffers"))]
pub(in crate::backend) struct ReplayCache {
    pub has_run: AtomicBool,
    pub recorded: OnceLock<Option<Box<dyn Any + Send + Sync>>>,
}

/// One entry of a [`CommandOrder`].
#[derive(Clone, Copy)]
pub(crate) enum Step {
    Barrier,
    /// The command with this index.
    Command(usize),
}

/// The commands in the order of their [`BarrierPlan`].
#[derive(Default)]
pub(crate) struct CommandOrder {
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

impl CommandList {
    pub fn new(commands: Vec<Command>) -> Arc<Self> {
        Arc::new(Self { commands, order: OnceLock::new(), replay: ReplayCache::default() })
    }

    /// The order of the commands. It is computed on first use, which for a frame's work is on the
    /// submit thread.
    pub fn order(&self) -> &CommandOrder {
        self.order.get_or_init(|| {
            let BarrierPlan { levels, last_downloads } = BarrierPlan::of(&self.commands);
            let barriers = levels.len().saturating_sub(1) as u64;
            let mut order = CommandOrder { last_downloads, barriers, ..CommandOrder::default() };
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
            for (number, level) in levels.into_iter().enumerate() {
                order.steps.extend((number > 0).then_some(Step::Barrier));
                for index in level {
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

    /// Whether it must be ordered against the renderer's work. That is so if it writes memory that
    /// the renderer shares, or uses a shared image, which the renderer may write.
    pub fn conflicts_with_renderer(&self) -> bool {
        let conflicts = |(memory, writes): &(Arc<Memory>, bool)| {
            memory.is_shared() && (*writes || memory.is_image())
        };
        self.order().memories.iter().any(conflicts)
    }

    /// The commands of all iterations, for a back end that places no barriers itself. Only the last
    /// iteration downloads and writes timestamps.
    #[cfg(any(feature = "cpu", feature = "portable"))]
    pub(in crate::backend) fn in_sequence(
        &self,
        iterations: u32,
    ) -> impl Iterator<Item = &Command> {
        let order = self.order();
        let steps = order.steps.iter().filter_map(|step| match step {
            Step::Command(index) => Some(index),
            Step::Barrier => None,
        });
        let all = order.first_uploads.iter().chain(steps).chain(&order.last_downloads);
        let all = all.map(|&index| &self.commands[index]);
        let repeats = |command: &&Command| {
            !matches!(command, Command::Download { .. } | Command::Timestamp(_))
        };
        let earlier = std::iter::repeat_n(all.clone().filter(repeats), iterations as usize - 1);
        earlier.flatten().chain(all)
    }
}
