//! A device's queues, and which of them can run some commands.

use super::{Command, DeviceBase, Queue};

/// A queue's place in its device's list.
pub(crate) type QueueIndex = usize;

pub(crate) const MAIN_QUEUE: QueueIndex = 0;

/// What one of a device's queues can do.
#[derive(Clone, Copy)]
pub(in crate::backend) struct QueueInfo {
    pub name: Queue,
    pub dispatches: bool,
    pub has_timestamps: bool,
    pub copies_images: bool,
}

impl QueueInfo {
    /// The queues of a back end that has one queue.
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
        // Only the main queue is ordered against the renderer, so shared memory stays on it.
        command.regions(|region, _| {
            can &= !region.memory.is_shared() && (self.copies_images || !region.memory.is_image());
        });
        can
    }
}

impl DeviceBase {
    /// The queues, by index.
    pub fn queues(&self) -> impl ExactSizeIterator<Item = Queue> {
        self.queues.iter().map(|queue| queue.name)
    }

    pub fn queue(&self, queue_index: QueueIndex) -> Queue {
        self.queues[queue_index].name
    }

    /// The queue nearest to `requested` that can run `commands`.
    pub fn select_queue(&self, requested: Queue, commands: &[Command]) -> QueueIndex {
        let nth = |dispatches: bool, number: u32| {
            let alike = (1..self.queues.len()).filter(|&i| self.queues[i].dispatches == dispatches);
            let position = (number as usize).checked_rem(alike.clone().count())?;
            alike.clone().nth(position).filter(|&queue_index| self.can_run(queue_index, commands))
        };
        match requested {
            Queue::Main => None,
            Queue::Compute(number) => nth(true, number),
            Queue::Transfer(number) => nth(false, number).or_else(|| nth(true, number)),
        }
        .unwrap_or(MAIN_QUEUE)
    }

    pub fn can_run(&self, queue_index: QueueIndex, commands: &[Command]) -> bool {
        queue_index == MAIN_QUEUE
            || commands.iter().all(|command| self.queues[queue_index].can_run(command))
    }

    pub fn has_timestamps(&self, queue_index: QueueIndex) -> bool {
        self.queues[queue_index].has_timestamps
    }
}
