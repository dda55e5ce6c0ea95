//! Runs that have been started, and wait until their queue can be given them.

use std::{collections::VecDeque, sync::Arc};

use bevy::platform::collections::HashSet;

use crate::backend::{Mark, Obstacle, Run};

struct Entry {
    serial: u64,
    run: Run,
    /// Whether it waits to be released.
    is_held: bool,
    /// Whether the renderer would find new memory empty without it.
    #[cfg_attr(not(feature = "render"), expect(dead_code, reason = "there is no renderer"))]
    fills_shared: bool,
}

/// What brings a run nearer to its queue.
#[derive(Clone, Copy)]
pub(super) enum Remedy {
    Submit(usize),
    Retire(usize),
}

pub(super) struct Board {
    /// In the order in which they were started, so each follows only earlier ones.
    entries: VecDeque<Entry>,
    /// For each lane, whether a run of its waits for another lane or for the host.
    is_stalled: Vec<bool>,
}

impl Board {
    pub fn new(lanes: usize) -> Self {
        Self { entries: VecDeque::new(), is_stalled: vec![false; lanes] }
    }

    pub fn add(&mut self, serial: u64, mut run: Run) {
        let fills_shared = run.link();
        self.entries.push_back(Entry {
            serial,
            is_held: run.program.meets_renderer(),
            fills_shared,
            run,
        });
    }

    /// Takes the runs that can go to a lane now. Those up to `released` are not held.
    pub fn take(&mut self, lane: usize, can_chain: bool, released: u64) -> VecDeque<Run> {
        let mut is_stalled = false;
        let runs = self.take_if(lane, |Entry { serial, run, is_held, .. }| {
            if *is_held && *serial > released {
                return false;
            }
            let obstacle = run.obstacle(can_chain);
            is_stalled |= match obstacle {
                Some(Obstacle::Unsent(earlier)) => earlier.lane != lane,
                _ => obstacle.is_some(),
            };
            obstacle.is_none()
        });
        self.is_stalled[lane] = is_stalled;
        runs
    }

    /// Takes all of a lane's runs, to fail them.
    pub fn take_all(&mut self, lane: usize) -> VecDeque<Run> {
        self.is_stalled[lane] = false;
        self.take_if(lane, |_| true)
    }

    fn take_if(&mut self, lane: usize, mut can_go: impl FnMut(&Entry) -> bool) -> VecDeque<Run> {
        let mut runs = VecDeque::new();
        for _ in 0..self.entries.len() {
            let Some(entry) = self.entries.pop_front() else { break };
            if entry.run.mark.lane == lane && can_go(&entry) {
                entry.run.mark.take();
                runs.push_back(entry.run);
            } else {
                self.entries.push_back(entry);
            }
        }
        runs
    }

    /// The lanes that another's progress may let go on.
    pub fn stalled(&self) -> impl Iterator<Item = usize> {
        (0..self.is_stalled.len()).filter(|&lane| self.is_stalled[lane])
    }

    /// Releases a run and all that it follows. Returns whether any was held.
    pub fn want(&mut self, mark: &Arc<Mark>) -> bool {
        let mut wanted = HashSet::from([Arc::as_ptr(mark)]);
        let mut was_held = false;
        for Entry { run, is_held, .. } in self.entries.iter_mut().rev() {
            if wanted.contains(&Arc::as_ptr(&run.mark)) {
                was_held |= std::mem::take(is_held);
                wanted.extend(run.after.iter().map(Arc::as_ptr));
            }
        }
        was_held
    }

    /// What to do next for a run that is not sent, and is released with all that it follows.
    pub fn remedy(&self, mark: &Arc<Mark>, can_chain: impl Fn(usize) -> bool) -> Remedy {
        let mut first = mark;
        for Entry { run, .. } in self.entries.iter().rev() {
            if Arc::ptr_eq(&run.mark, first) {
                match run.obstacle(can_chain(first.lane)) {
                    Some(Obstacle::Unsent(earlier)) => first = earlier,
                    Some(Obstacle::Running(lane)) => return Remedy::Retire(lane),
                    None => break,
                }
            }
        }
        // If another thread has taken it, this waits until that thread has submitted it.
        Remedy::Submit(first.lane)
    }

    /// The runs up to `released` that meet the renderer, and have not gone to their queue. Each is
    /// given with whether it fills new memory, and those that do come first.
    #[cfg(feature = "render")]
    pub fn overdue(&self, released: u64) -> Vec<(Arc<Mark>, bool)> {
        let is_overdue = |entry: &&Entry| entry.is_held && entry.serial <= released;
        let overdue = self.entries.iter().filter(is_overdue);
        let mut overdue: Vec<_> =
            overdue.map(|entry| (entry.run.mark.clone(), entry.fills_shared)).collect();
        overdue.sort_by_key(|&(_, fills)| !fills);
        overdue
    }
}
