//! One run of a program, and the earlier runs that it must follow.
//!
//! Each memory knows the last run that wrote it, and those that have read it since. That is enough
//! to order runs on any queues, and to let all others pass each other.

use std::{
    collections::VecDeque,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
};

use smallvec::SmallVec;

use super::{Program, Sink, Times, stats::Counters};
use crate::{Result, plan::Identified};

/// How far a run has got.
#[derive(Default)]
pub(crate) struct Mark {
    pub lane: usize,
    is_taken: AtomicBool,
    sent: OnceLock<Sent>,
    is_done: AtomicBool,
}

/// A value that a queue's timeline reaches. Whoever waits for it is dropped before that queue is.
#[derive(Clone, Copy)]
#[cfg_attr(not(vulkan), expect(dead_code, reason = "only Vulkan has several queues"))]
pub(super) struct Point {
    /// The back end's handle.
    pub timeline: u64,
    pub value: u64,
}

#[derive(Default)]
pub(super) struct Sent {
    /// Where another queue can wait for the run.
    pub point: Option<Point>,
    /// The ids of the memories that the host reads in place once the run has ended.
    pub held: SmallVec<[u64; 2]>,
}

impl Mark {
    pub fn on(lane: usize) -> Arc<Self> {
        Arc::new(Self { lane, ..Self::default() })
    }

    /// Notes that its lane will submit it before any run that is taken later.
    pub fn take(&self) {
        self.is_taken.store(true, Ordering::Release);
    }

    pub fn is_taken(&self) -> bool {
        self.is_taken.load(Ordering::Acquire)
    }

    pub(super) fn send(&self, sent: Sent) {
        let _ = self.sent.set(sent);
    }

    /// Whether all of it is on its queue.
    pub fn is_sent(&self) -> bool {
        self.sent.get().is_some()
    }

    /// Whether the GPU and the host are both done with its memory.
    fn is_done(&self) -> bool {
        self.is_done.load(Ordering::Acquire)
    }
}

/// The runs that the next use of a memory may have to follow.
#[derive(Default)]
pub(super) struct Users {
    writer: Option<Arc<Mark>>,
    readers: VecDeque<Arc<Mark>>,
}

/// Why a run cannot be submitted yet.
pub(crate) enum Obstacle<'a> {
    /// This run must be submitted first.
    Unsent(&'a Arc<Mark>),
    /// The host must first see a run on this lane end.
    Running(usize),
}

pub(crate) struct Run {
    pub program: Arc<Program>,
    pub sink: Arc<dyn Sink>,
    pub mark: Arc<Mark>,
    /// The runs that it follows.
    pub after: SmallVec<[Arc<Mark>; 2]>,
    pub manner: Manner,
}

/// How a program is run.
#[derive(Clone, Copy)]
pub(crate) struct Manner {
    /// Whether a thread waits for it.
    pub is_blocking: bool,
    /// What measures its whole time, if it is *clocked*.
    pub clock: Option<Clock>,
    /// How many times the commands run, at least once. Only the last round downloads.
    pub rounds: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Clock {
    /// Those of its queue, if it has them.
    Timestamps,
    Host,
}

impl Default for Manner {
    fn default() -> Self {
        Self { is_blocking: false, clock: None, rounds: 1 }
    }
}

impl Run {
    /// Finds the runs that it conflicts with. Runs are linked one at a time, in the order in which
    /// they were started. Returns whether it is the first to write some memory of the renderer's.
    pub fn link(&mut self) -> bool {
        let mut fills_shared = false;
        let mut follow = |earlier: &Arc<Mark>| {
            let is_known = self.after.iter().rev().take(4).any(|known| Arc::ptr_eq(known, earlier));
            if !is_known && !earlier.is_done() {
                self.after.push(earlier.clone());
            }
        };
        for (memory, writes) in &self.program.order().memories {
            let Users { writer, readers } = &mut *memory.users.lock();
            writer.iter().for_each(&mut follow);
            if *writes {
                readers.drain(..).for_each(|reader| follow(&reader));
                fills_shared |= writer.replace(self.mark.clone()).is_none() && memory.is_shared();
            } else {
                while readers.pop_front_if(|reader| reader.is_done()).is_some() {}
                readers.push_back(self.mark.clone());
            }
        }
        fills_shared
    }

    /// `can_chain` says whether its queue can wait for another on the GPU.
    pub fn obstacle(&self, can_chain: bool) -> Option<Obstacle<'_>> {
        let writes = |id: &u64| {
            self.program.order().memories.iter().any(|(memory, w)| *w && memory.id() == *id)
        };
        self.after.iter().filter(|earlier| !earlier.is_done()).find_map(|earlier| {
            let is_ours = earlier.lane == self.mark.lane;
            match earlier.sent.get() {
                None if is_ours && earlier.is_taken() => None,
                None => Some(Obstacle::Unsent(earlier)),
                Some(Sent { point, held }) => {
                    let is_ordered = is_ours || (can_chain && point.is_some());
                    (!is_ordered || held.iter().any(writes))
                        .then_some(Obstacle::Running(earlier.lane))
                }
            }
        })
    }

    /// What measures its whole time on `device`.
    #[cfg(any(vulkan, feature = "portable"))]
    pub(super) fn clock(&self, device: &super::device::Common) -> Option<Clock> {
        let has_timestamps = device.has_timestamps(self.mark.lane);
        self.manner.clock.map(|clock| if has_timestamps { clock } else { Clock::Host })
    }

    /// Adds its dispatches and barriers.
    pub(super) fn count(&self, counters: &Counters) {
        let (order, rounds) = (self.program.order(), u64::from(self.manner.rounds));
        counters.dispatches.add(order.dispatches * rounds);
        counters.barriers.add((order.barriers + 1) * rounds - 1);
    }

    /// Ends a run that the GPU and the host are both done with.
    pub(super) fn finish(self, outcome: Result<Times>) {
        // Whoever waits for the run then finds its memory freed.
        drop(self.program);
        self.mark.is_done.store(true, Ordering::Release);
        self.sink.finish(outcome);
    }

    /// What its queue must wait for: the latest point on each other queue.
    #[cfg(vulkan)]
    pub(super) fn waits(&self) -> SmallVec<[Point; 2]> {
        let mut waits = SmallVec::<[Point; 2]>::new();
        let others = self.after.iter().filter(|m| m.lane != self.mark.lane && !m.is_done());
        for point in others.filter_map(|earlier| earlier.sent.get()?.point) {
            match waits.iter_mut().find(|known| known.timeline == point.timeline) {
                Some(known) => known.value = known.value.max(point.value),
                None => waits.push(point),
            }
        }
        waits
    }
}
