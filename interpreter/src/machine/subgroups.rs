//! Operations among the active invocations of each subgroup.

use naga::CollectiveOperation;

use super::State;
use crate::{
    code::Slot,
    scalar::{Map, apply},
};

fn subgroups(lanes: &[u32], size: u32) -> impl Iterator<Item = &[u32]> {
    lanes.chunk_by(move |a, b| a / size == b / size)
}

impl State<'_> {
    pub(super) fn ballot(&mut self, predicate: Slot, to: Slot, lanes: &[u32]) {
        let size = self.settings.subgroup_size;
        for members in subgroups(lanes, size) {
            let vote = |&lane: &u32| u128::from(self.get(predicate, lane)) << (lane % size);
            let votes: u128 = members.iter().map(vote).sum();
            for &lane in members {
                (0..4).for_each(|word| {
                    self.set(to, word, lane, ((votes >> (32 * word)) as u32).into())
                });
            }
        }
    }

    /// Reading from an inactive invocation is undefined on a GPU, and gives zero here.
    pub(super) fn shuffle(
        &mut self,
        source: fn(u32, u32, u32) -> u32,
        operand: Slot,
        from: &[Slot],
        to: Slot,
        lanes: &[u32],
    ) {
        let size = self.settings.subgroup_size;
        for members in subgroups(lanes, size) {
            for &lane in members {
                let id = source(lane % size, members[0] % size, self.get(operand, lane) as u32);
                let other = members.binary_search_by_key(&id, |member| member % size).ok();
                for (part, &from) in from.iter().enumerate() {
                    self.set(
                        to,
                        part,
                        lane,
                        other.map_or(0, |other| self.get(from, members[other])),
                    );
                }
            }
        }
    }

    pub(super) fn collective(
        &mut self,
        (combine, identity): (Map, u64),
        scope: CollectiveOperation,
        from: Slot,
        to: Slot,
        lanes: &[u32],
    ) {
        for members in subgroups(lanes, self.settings.subgroup_size) {
            let mut before = None;
            for &lane in members {
                let own = self.get(from, lane);
                let through = before.map_or(own, |before| apply(combine, before, own));
                let is_exclusive = scope == CollectiveOperation::ExclusiveScan;
                self.set(
                    to,
                    0,
                    lane,
                    if is_exclusive { before.unwrap_or(identity) } else { through },
                );
                before = Some(through);
            }
            if let Some(all) = before.filter(|_| scope == CollectiveOperation::Reduce) {
                members.iter().for_each(|&lane| self.set(to, 0, lane, all));
            }
        }
    }
}
