//! Checks barrier plans against a byte-by-byte search for conflicts.

use std::sync::Arc;

use proptest::{prelude::*, test_runner::RngSeed};

use super::*;
use crate::plan::{Identified, Region, command::RawCall};

struct Plain;

impl Objects for Plain {
    type Memory = u64;
    type Pipeline = ();
    type Sampler = ();
    type Raw = ();
}

impl Identified for u64 {
    fn id(&self) -> u64 {
        *self
    }
}

#[derive(Clone, Debug)]
enum Step {
    Work(Vec<MemoryAccess>),
    Download(MemoryAccess),
    Timestamp,
}

impl Step {
    fn accesses(&self) -> &[MemoryAccess] {
        match self {
            Self::Work(accesses) => accesses,
            Self::Download(access) => std::slice::from_ref(access),
            Self::Timestamp => &[],
        }
    }

    fn command(&self) -> Command<Plain> {
        let region =
            |u: &MemoryAccess| Region { memory: Arc::new(u.memory), bytes: u.bytes.clone() };
        match self {
            Self::Work(accesses) => Command::Raw(RawCall {
                commands: (),
                regions: accesses.iter().map(|access| (region(access), access.writes)).collect(),
            }),
            Self::Download(access) => Command::Download { from: region(access), sink: 0 },
            Self::Timestamp => Command::Timestamp(0),
        }
    }

    /// The oracle: some byte is touched by both, and written by one.
    fn conflicts_with(&self, other: &Self) -> bool {
        self.accesses().iter().any(|a| {
            other.accesses().iter().any(|b| {
                a.memory == b.memory
                    && (a.writes || b.writes)
                    && a.bytes.clone().any(|byte| b.bytes.contains(&byte))
            })
        })
    }
}

/// Each step's level and its place in the whole order.
fn places(steps: &[Step]) -> Vec<(usize, usize)> {
    let plan = BarrierPlan::of(&steps.iter().map(Step::command).collect::<Vec<_>>());
    let levels = plan.levels.iter().map(|level| &level[..]).chain([&plan.last_downloads[..]]);
    let order =
        levels.enumerate().flat_map(|(level, steps)| steps.iter().map(move |&s| (level, s)));
    let mut places = vec![None; steps.len()];
    for (position, (level, step)) in order.enumerate() {
        assert!(places[step].replace((level, position)).is_none(), "step {step} runs twice");
    }
    places.into_iter().map(|place| place.expect("every step runs")).collect()
}

fn any_access() -> impl Strategy<Value = MemoryAccess> {
    (0..3_u64, 0..12_u64, 1..6_u64, any::<bool>()).prop_map(|(memory, start, len, writes)| {
        MemoryAccess { memory, bytes: start..start + len, writes }
    })
}

fn any_work() -> impl Strategy<Value = Step> {
    prop::collection::vec(any_access(), 0..4).prop_map(Step::Work)
}

fn any_step() -> impl Strategy<Value = Step> {
    prop_oneof![
        30 => any_work(),
        10 => any_access().prop_map(|access| Step::Download(MemoryAccess { writes: false, ..access })),
        1 => Just(Step::Timestamp),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(500)
    })]

    #[test]
    fn a_barrier_separates_every_conflict(steps in prop::collection::vec(any_step(), 0..30)) {
        let places = places(&steps);
        for (later, step) in steps.iter().enumerate() {
            for (earlier, before) in steps[..later].iter().enumerate() {
                if step.conflicts_with(before) {
                    prop_assert!(places[earlier].0 < places[later].0);
                }
                if matches!(step, Step::Timestamp) || matches!(before, Step::Timestamp) {
                    prop_assert!(places[earlier].1 < places[later].1);
                }
            }
        }
    }

    #[test]
    fn no_command_waits_longer_than_it_must(steps in prop::collection::vec(any_work(), 0..30)) {
        let places = places(&steps);
        for (later, step) in steps.iter().enumerate() {
            let earliest = (0..later)
                .filter(|&earlier| step.conflicts_with(&steps[earlier]))
                .map(|earlier| places[earlier].0 + 1)
                .max();
            prop_assert_eq!(places[later].0, earliest.unwrap_or(0));
        }
    }
}

#[test]
fn independent_chains_share_their_barriers() {
    let at = |memory, writes| MemoryAccess { memory, bytes: 0..64, writes };
    let chain = |n| [Step::Work(vec![at(n, true)]), Step::Download(at(n, false))];
    let commands: Vec<_> = (0..1000).flat_map(chain).map(|step| step.command()).collect();
    let plan = BarrierPlan::of(&commands);
    assert_eq!((plan.levels.len(), plan.last_downloads.len()), (1, 1000));
}
