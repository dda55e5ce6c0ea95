//! A device's queues, and which of them can run some commands. A *lane* is a queue's index here.

use ash::vk;

use super::{Command, Device, physical::Physical};
use crate::backend::Queue;

/// The lane of the main queue.
pub(crate) const MAIN: usize = 0;

#[derive(Clone, Copy)]
pub(super) struct Lane {
    pub name: Queue,
    pub family: u32,
    pub dispatches: bool,
    /// The valid bits of a timestamp. A queue that only copies cannot reset a query, so it has none.
    pub timestamp_bits: u32,
    copies_images: bool,
}

impl Lane {
    /// Names queues, each given with its family. The first is the main one.
    pub fn all(physical: &Physical, queues: &[(u32, vk::Queue)]) -> Vec<Self> {
        let mut counts = [0; 2];
        let lane = |(place, &(family, _)): (usize, &(u32, vk::Queue))| {
            let dispatches = physical.info.queue_families[family as usize].compute;
            let (properties, count) =
                (physical.families[family as usize], &mut counts[usize::from(dispatches)]);
            let name = match place {
                MAIN => Queue::Main,
                _ if dispatches => Queue::Compute(*count),
                _ => Queue::Transfer(*count),
            };
            *count += u32::from(place != MAIN);
            let vk::Extent3D { width, height, depth } = properties.min_image_transfer_granularity;
            let timestamp_bits = if dispatches { properties.timestamp_valid_bits } else { 0 };
            let copies_images = dispatches || [width, height, depth] == [1; 3];
            Self { name, family, dispatches, timestamp_bits, copies_images }
        };
        queues.iter().enumerate().map(lane).collect()
    }

    fn can_run(&self, command: &Command) -> bool {
        let mut can = match command {
            Command::Dispatch(_) | Command::Raw(_) | Command::InitImage(_) => self.dispatches,
            Command::Timestamp(_) => self.timestamp_bits > 0,
            _ => true,
        };
        // Only the engine's queue is ordered against the renderer.
        command.regions(|region, _| {
            can &= !region.memory.is_shared() && (self.copies_images || !region.memory.is_image());
        });
        can
    }
}

impl Device {
    /// The queues, by lane.
    pub fn queues(&self) -> impl ExactSizeIterator<Item = Queue> {
        self.lanes.iter().map(|lane| lane.name)
    }

    pub fn queue(&self, lane: usize) -> Queue {
        self.lanes[lane].name
    }

    /// The lane nearest to `wish` that can run `commands`.
    pub fn lane_for(&self, wish: Queue, commands: &[Command]) -> usize {
        let nth = |dispatches: bool, number: u32| {
            let alike = (1..self.lanes.len()).filter(|&i| self.lanes[i].dispatches == dispatches);
            let place = (number as usize).checked_rem(alike.clone().count())?;
            alike.clone().nth(place).filter(|&lane| self.can_run(lane, commands))
        };
        match wish {
            Queue::Main => None,
            Queue::Compute(number) => nth(true, number),
            Queue::Transfer(number) => nth(false, number).or_else(|| nth(true, number)),
        }
        .unwrap_or(MAIN)
    }

    pub fn can_run(&self, lane: usize, commands: &[Command]) -> bool {
        lane == MAIN || commands.iter().all(|command| self.lanes[lane].can_run(command))
    }

    pub fn has_timestamps(&self, lane: usize) -> bool {
        self.lanes[lane].timestamp_bits > 0
    }
}
