//! A list of commands, put in order once.

use std::sync::{Arc, OnceLock};

use bevy::platform::collections::HashMap;

use super::{Command, Memory};
use crate::plan::{Identified, Schedule};

/// Commands that can be run any number of times, even at once, on one lane.
pub(crate) struct Program {
    pub(super) commands: Vec<Command>,
    order: OnceLock<Order>,
    #[cfg(vulkan)]
    pub(super) replay: super::vulkan::Replay,
}

#[derive(Clone, Copy)]
pub(super) enum Step {
    Barrier,
    /// The command with this index.
    Command(usize),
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

impl Program {
    pub fn new(commands: Vec<Command>) -> Arc<Self> {
        Arc::new(Self {
            commands,
            order: OnceLock::new(),
            #[cfg(vulkan)]
            replay: Default::default(),
        })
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

    /// The commands of all rounds, in an order that needs no barriers. Only the last round downloads
    /// and notes times.
    #[cfg(any(feature = "cpu", feature = "portable"))]
    pub(super) fn in_turn(&self, rounds: u32) -> impl Iterator<Item = &Command> {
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
        let earlier = std::iter::repeat_n(all.clone().filter(repeats), rounds as usize - 1);
        earlier.flatten().chain(all)
    }
}
