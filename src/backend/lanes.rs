//! A device's queues, and which of them can run some commands. A *lane* is a queue's index here.

use super::{Command, Queue, device::Common};

/// The lane of the main queue.
pub(crate) const MAIN: usize = 0;

#[derive(Clone, Copy)]
pub(super) struct Lane {
    pub name: Queue,
    pub dispatches: bool,
    pub has_timestamps: bool,
    pub copies_images: bool,
}

impl Lane {
    /// The lanes of a back end that has one queue.
    #[cfg(any(feature = "cpu", feature = "portable"))]
    pub fn only(has_timestamps: bool) -> Vec<Self> {
        vec![Self { name: Queue::Main, dispatches: true, has_timestamps, copies_images: true }]
    }

    fn can_run(&self, command: &Command) -> bool {
        let mut can = match command {
            Command::Dispatch(_) | Command::Raw(_) | Command::InitImage(_) => self.dispatches,
            Command::Timestamp(_) => self.has_timestamps,
            _ => true,
        };
        // Only the engine's queue is ordered against the renderer.
        command.regions(|region, _| {
            can &= !region.memory.is_shared() && (self.copies_images || !region.memory.is_image());
        });
        can
    }
}

impl Common {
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
        self.lanes[lane].has_timestamps
    }
}
