//! Sorts commands into waves, so that one barrier between two waves covers every hazard.
//!
//! A command joins the first wave after all the earlier commands that it conflicts with. A thousand
//! entities that each record a dispatch and then a copy thus cost one barrier, not a thousand.

use std::ops::Range;

use bevy::platform::collections::HashMap;
use rangemap::RangeMap;
use smallvec::SmallVec;

use super::{Command, Objects};

/// A read or write of some bytes.
#[derive(Clone, Debug)]
pub(crate) struct Use {
    pub memory: u64,
    pub bytes: Range<u64>,
    pub writes: bool,
}

/// An order of commands that gives the same result as the recorded one.
#[derive(Debug, Default)]
pub(crate) struct Schedule {
    /// Indices of commands. No two in one wave conflict, and no wave is empty.
    pub waves: Vec<SmallVec<[usize; 2]>>,
    /// The downloads whose bytes nothing later writes. They run after the last wave.
    pub last_downloads: Vec<usize>,
}

impl Schedule {
    pub fn of<O: Objects>(commands: &[Command<O>]) -> Self {
        let mut planner = Planner::default();
        let mut uses = Vec::new();
        let waves: Vec<usize> = (commands.iter())
            .map(|command| {
                uses.clear();
                command.regions(|region, writes| uses.push(region.to_use(writes)));
                match command {
                    Command::Timestamp(_) => planner.place_after_all(),
                    _ => planner.place(&uses),
                }
            })
            .collect();

        let mut schedule = Self { waves: vec![SmallVec::new(); planner.waves], ..Self::default() };
        // A timed download stays between its timestamps.
        let timed = commands.iter().any(|command| matches!(command, Command::Timestamp(_)));
        for (index, (command, wave)) in commands.iter().zip(waves).enumerate() {
            match command {
                Command::Download { from, .. }
                    if !timed && planner.first_free_wave(&from.to_use(false)) <= wave =>
                {
                    schedule.last_downloads.push(index);
                }
                _ => schedule.waves[wave].push(index),
            }
        }
        schedule.waves.retain(|wave| !wave.is_empty());
        schedule
    }
}

/// For each byte, the first wave after those that have touched it so far.
#[derive(Default)]
struct Marks {
    /// The latest mark. Most memory is always used whole, and never needs the map.
    latest: (Range<u64>, usize),
    /// The highest of the earlier marks.
    earlier: RangeMap<u64, usize>,
}

impl Marks {
    fn highest(&self, bytes: &Range<u64>) -> usize {
        let (latest, wave) = &self.latest;
        let wave = if latest.start < bytes.end && bytes.start < latest.end { *wave } else { 0 };
        if self.earlier.is_empty() {
            return wave;
        }
        self.earlier.overlapping(bytes).map(|(_, &wave)| wave).fold(wave, usize::max)
    }

    fn raise(&mut self, bytes: &Range<u64>, to: usize) {
        if self.latest.0 == *bytes {
            self.latest.1 = self.latest.1.max(to);
            return;
        }
        let (bytes, to) = std::mem::replace(&mut self.latest, (bytes.clone(), to));
        if !bytes.is_empty() {
            let higher: SmallVec<[_; 2]> = (self.earlier.overlapping(&bytes))
                .filter(|&(_, &wave)| wave > to)
                .map(|(range, &wave)| (range.clone(), wave))
                .collect();
            self.earlier.insert(bytes, to);
            self.earlier.extend(higher);
        }
    }
}

#[derive(Default)]
struct History {
    reads: Marks,
    writes: Marks,
}

#[derive(Default)]
struct Planner {
    memories: HashMap<u64, History>,
    /// No command may go into an earlier wave than this.
    floor: usize,
    waves: usize,
}

impl Planner {
    fn first_free_wave(&self, used: &Use) -> usize {
        let Some(history) = self.memories.get(&used.memory) else { return 0 };
        let after_reads = if used.writes { history.reads.highest(&used.bytes) } else { 0 };
        after_reads.max(history.writes.highest(&used.bytes))
    }

    fn place(&mut self, uses: &[Use]) -> usize {
        let wave = uses.iter().map(|used| self.first_free_wave(used)).fold(self.floor, usize::max);
        for used in uses {
            let history = self.memories.entry(used.memory).or_default();
            let marks = if used.writes { &mut history.writes } else { &mut history.reads };
            marks.raise(&used.bytes, wave + 1);
        }
        self.waves = self.waves.max(wave + 1);
        wave
    }

    /// Places a command at the head of a new wave, which nothing later may precede.
    fn place_after_all(&mut self) -> usize {
        self.floor = self.waves;
        self.waves += 1;
        self.floor
    }
}

#[cfg(test)]
mod tests;
