//! Runs that have been started, and wait until their queue can be given them.
//!
//! A run waits for the runs that it follows. One that conflicts with the renderer is also *held*, so
//! that it cannot fall in the middle of a rendered frame. It is *released* between two of the
//! renderer's frames, or when someone waits for it.

use std::{collections::VecDeque, sync::Arc};

use bevy::platform::collections::HashSet;

use super::hazards::{self, Blocker};
use crate::backend::{QueueIndex, Run, SyncPoint};

struct Entry {
    serial: u64,
    run: Run,
    is_held: bool,
    /// Whether the renderer would find new memory empty without it.
    #[cfg_attr(not(feature = "render"), expect(dead_code, reason = "there is no renderer"))]
    initializes_shared: bool,
}

/// What brings a pending run nearer to its queue.
#[derive(Clone, Copy)]
pub(super) enum NextStep {
    Submit(QueueIndex),
    Retire(QueueIndex),
}

pub(super) struct PendingQueue {
    /// In the order in which they were started, so each follows only earlier ones.
    entries: VecDeque<Entry>,
    /// For each queue, whether one of its runs waits for another queue or for the host.
    is_stalled: Vec<bool>,
}

impl PendingQueue {
    pub fn new(queues: usize) -> Self {
        Self { entries: VecDeque::new(), is_stalled: vec![false; queues] }
    }

    pub fn push(&mut self, serial: u64, mut run: Run) {
        let initializes_shared = hazards::add_dependencies(&mut run);
        let is_held = run.list.conflicts_with_renderer();
        self.entries.push_back(Entry { serial, run, is_held, initializes_shared });
    }

    /// Takes the runs that can go to a queue now. Serial numbers up to `released` are not held.
    pub fn dequeue_ready(
        &mut self,
        queue: QueueIndex,
        can_chain: bool,
        released: u64,
    ) -> VecDeque<Run> {
        let mut is_stalled = false;
        let runs = self.dequeue_if(queue, |Entry { serial, run, is_held, .. }| {
            if *is_held && *serial > released {
                return false;
            }
            let blocker = hazards::blocker(run, can_chain);
            is_stalled |= match blocker {
                Some(Blocker::Unsubmitted(earlier)) => earlier.queue_index != queue,
                _ => blocker.is_some(),
            };
            blocker.is_none()
        });
        self.is_stalled[queue] = is_stalled;
        runs
    }

    /// Takes all of a queue's runs, to fail them.
    pub fn dequeue_all(&mut self, queue: QueueIndex) -> VecDeque<Run> {
        self.is_stalled[queue] = false;
        self.dequeue_if(queue, |_| true)
    }

    fn dequeue_if(
        &mut self,
        queue: QueueIndex,
        mut is_ready: impl FnMut(&Entry) -> bool,
    ) -> VecDeque<Run> {
        let mut runs = VecDeque::new();
        for _ in 0..self.entries.len() {
            let Some(entry) = self.entries.pop_front() else { break };
            if entry.run.sync.queue_index == queue && is_ready(&entry) {
                entry.run.sync.set_dequeued();
                runs.push_back(entry.run);
            } else {
                self.entries.push_back(entry);
            }
        }
        runs
    }

    /// The queues that may be able to go on when another has made progress.
    pub fn stalled(&self) -> impl Iterator<Item = QueueIndex> {
        (0..self.is_stalled.len()).filter(|&queue| self.is_stalled[queue])
    }

    /// Releases a run and all that it follows. Returns whether any of them was held.
    pub fn release(&mut self, sync: &Arc<SyncPoint>) -> bool {
        let mut needed = HashSet::from([Arc::as_ptr(sync)]);
        let mut was_held = false;
        for Entry { run, is_held, .. } in self.entries.iter_mut().rev() {
            if needed.contains(&Arc::as_ptr(&run.sync)) {
                was_held |= std::mem::take(is_held);
                needed.extend(run.after.iter().map(Arc::as_ptr));
            }
        }
        was_held
    }

    /// What to do next for a run that is not submitted, and is released with all that it follows.
    pub fn next_step(
        &self,
        sync: &Arc<SyncPoint>,
        can_chain: impl Fn(QueueIndex) -> bool,
    ) -> NextStep {
        let mut first = sync;
        for Entry { run, .. } in self.entries.iter().rev() {
            if Arc::ptr_eq(&run.sync, first) {
                match hazards::blocker(run, can_chain(first.queue_index)) {
                    Some(Blocker::Unsubmitted(earlier)) => first = earlier,
                    Some(Blocker::Running(queue)) => return NextStep::Retire(queue),
                    None => break,
                }
            }
        }
        // If another thread has dequeued it, this waits until that thread has submitted it.
        NextStep::Submit(first.queue_index)
    }

    /// The runs up to `released` that conflict with the renderer, and have not gone to their queue.
    /// Each is given with whether it initializes shared memory, and those that do come first.
    #[cfg(feature = "render")]
    pub fn overdue(&self, released: u64) -> Vec<(Arc<SyncPoint>, bool)> {
        let is_overdue = |entry: &&Entry| entry.is_held && entry.serial <= released;
        let overdue = self.entries.iter().filter(is_overdue);
        let mut overdue: Vec<_> =
            overdue.map(|entry| (entry.run.sync.clone(), entry.initializes_shared)).collect();
        overdue.sort_by_key(|&(_, initializes)| !initializes);
        overdue
    }
}
