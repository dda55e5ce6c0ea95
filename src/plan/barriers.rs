//! Decides where barriers go. Commands are sorted into dependency *levels*, and one memory barrier
//! between two levels covers every hazard, since drivers flush whole caches for any barrier.
//!
//! Two commands conflict if they touch the same bytes and one of them writes. A command joins the
//! first level after all the earlier commands that it conflicts with. A thousand entities that each
//! record a dispatch and then a copy thus cost one barrier, not a thousand.

use std::ops::Range;

use bevy::platform::collections::HashMap;
use rangemap::RangeMap;
use smallvec::SmallVec;

use super::{Command, Objects};

/// A read or write of some bytes.
#[derive(Clone, Debug)]
pub(crate) struct MemoryAccess {
    pub memory: u64,
    pub bytes: Range<u64>,
    pub writes: bool,
}

/// An order of commands that gives the same result as the recorded one.
#[derive(Debug, Default)]
pub(crate) struct BarrierPlan {
    /// Indices of commands. No two in one level conflict, and no level is empty.
    pub levels: Vec<SmallVec<[usize; 2]>>,
    /// The downloads whose bytes nothing later writes. They run after the last level.
    pub last_downloads: Vec<usize>,
}

impl BarrierPlan {
    pub fn of<O: Objects>(commands: &[Command<O>]) -> Self {
        let mut planner = Planner::default();
        let mut accesses = Vec::new();
        let levels: Vec<usize> = (commands.iter())
            .map(|command| {
                accesses.clear();
                command.regions(|region, writes| accesses.push(region.access(writes)));
                match command {
                    Command::Timestamp(_) => planner.place_after_all(),
                    _ => planner.place(&accesses),
                }
            })
            .collect();

        let mut plan = Self { levels: vec![SmallVec::new(); planner.levels], ..Self::default() };
        // A timed download stays between its timestamps.
        let timed = commands.iter().any(|command| matches!(command, Command::Timestamp(_)));
        for (index, (command, level)) in commands.iter().zip(levels).enumerate() {
            match command {
                Command::Download { from, .. }
                    if !timed && planner.first_free_level(&from.access(false)) <= level =>
                {
                    plan.last_downloads.push(index);
                }
                _ => plan.levels[level].push(index),
            }
        }
        plan.levels.retain(|level| !level.is_empty());
        plan
    }
}

/// For each byte, the first level after those that have touched it so far.
#[derive(Default)]
struct ByteLevels {
    /// The latest access. Most memory is always used whole, and never needs the map.
    latest: (Range<u64>, usize),
    /// For each byte, the highest level among the earlier accesses.
    earlier: RangeMap<u64, usize>,
}

impl ByteLevels {
    fn highest(&self, bytes: &Range<u64>) -> usize {
        let (latest, level) = &self.latest;
        let level = if latest.start < bytes.end && bytes.start < latest.end { *level } else { 0 };
        if self.earlier.is_empty() {
            return level;
        }
        self.earlier.overlapping(bytes).map(|(_, &level)| level).fold(level, usize::max)
    }

    fn raise(&mut self, bytes: &Range<u64>, to: usize) {
        if self.latest.0 == *bytes {
            self.latest.1 = self.latest.1.max(to);
            return;
        }
        let (bytes, to) = std::mem::replace(&mut self.latest, (bytes.clone(), to));
        if !bytes.is_empty() {
            let higher: SmallVec<[_; 2]> = (self.earlier.overlapping(&bytes))
                .filter(|&(_, &level)| level > to)
                .map(|(range, &level)| (range.clone(), level))
                .collect();
            self.earlier.insert(bytes, to);
            self.earlier.extend(higher);
        }
    }
}

/// The reads and writes of one buffer or image so far.
#[derive(Default)]
struct History {
    reads: ByteLevels,
    writes: ByteLevels,
}

#[derive(Default)]
struct Planner {
    memories: HashMap<u64, History>,
    /// No command may go into an earlier level than this.
    floor: usize,
    levels: usize,
}

impl Planner {
    /// The first level in which `access` conflicts with nothing that has been placed.
    fn first_free_level(&self, access: &MemoryAccess) -> usize {
        let Some(history) = self.memories.get(&access.memory) else { return 0 };
        let after_reads = if access.writes { history.reads.highest(&access.bytes) } else { 0 };
        after_reads.max(history.writes.highest(&access.bytes))
    }

    fn place(&mut self, accesses: &[MemoryAccess]) -> usize {
        let level = accesses
            .iter()
            .map(|access| self.first_free_level(access))
            .fold(self.floor, usize::max);
        for access in accesses {
            let history = self.memories.entry(access.memory).or_default();
            let accesses = if access.writes { &mut history.writes } else { &mut history.reads };
            accesses.raise(&access.bytes, level + 1);
        }
        self.levels = self.levels.max(level + 1);
        level
    }

    /// Places a command at the head of a new level, which nothing later may precede.
    fn place_after_all(&mut self) -> usize {
        self.floor = self.levels;
        self.levels += 1;
        self.floor
    }
}

#[cfg(test)]
mod tests;
