//! Which of a device's queues to make.

use crate::{
    backend::api::{DeviceInfo, QueueFamily},
    error::{Error, Result},
};

/// How many queues of each family a device is made with. The very first is the main one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct QueuePlan(pub Vec<(u32, u32)>);

impl QueuePlan {
    /// The main queue in family `main`, and up to this many others.
    pub fn by_role(families: &[QueueFamily], main: u32, compute: u32, transfer: u32) -> Self {
        let others = || (0..).zip(families).filter(|&(index, _)| index != main);
        let mut plan = vec![(main, 1)];
        // A family that cannot draw is the one that has hardware of its own.
        match others().filter(|(_, f)| f.compute).min_by_key(|(_, f)| f.graphics) {
            Some((index, family)) => plan.push((index, compute.min(family.count))),
            None => plan[0].1 = compute.saturating_add(1).min(families[main as usize].count),
        }
        let copier = others().find(|(_, f)| f.transfer && !f.compute && !f.graphics);
        plan.extend(copier.map(|(index, family)| (index, transfer.min(family.count))));
        plan.retain(|&(_, count)| count > 0);
        Self(plan)
    }

    /// The families and counts that were asked for, or else one queue of each role.
    pub fn by_family(device: &DeviceInfo, asked: &[(u32, u32)]) -> Result<Self> {
        let families = &device.queue_families;
        let missing = |requested| Error::NotFound {
            kind: "queue family",
            requested,
            available: (families.iter().enumerate())
                .filter(|(_, family)| family.transfer)
                .map(|(i, f)| {
                    let role = if f.compute { "compute" } else { "no compute" };
                    format!("{i} (queues: {}, {role})", f.count)
                })
                .collect(),
        };
        for &(index, count) in asked {
            if families.get(index as usize).is_none_or(|f| f.count < count || !f.transfer) {
                return Err(missing(format!("{index} with {count} queues")));
            }
        }
        let first = families.iter().position(|family| family.compute);
        let first = first.ok_or_else(|| missing("that can dispatch".into()))? as u32;
        if asked.is_empty() {
            return Ok(Self::by_role(families, first, 1, 1));
        }
        let mut plan = asked.to_vec();
        plan.sort_by_key(|&(index, _)| !families[index as usize].compute);
        if !families[plan[0].0 as usize].compute {
            plan.insert(0, (first, 1));
        }
        Ok(Self(plan))
    }

    pub fn only_main(&self) -> Self {
        Self(vec![(self.0[0].0, 1)])
    }

    /// Each queue's family, and its index there.
    pub fn queues(&self) -> impl Iterator<Item = (u32, u32)> {
        self.0.iter().flat_map(|&(family, count)| (0..count).map(move |index| (family, index)))
    }

    /// Each family with its queues' priorities. Where the GPU must choose, the main queue wins.
    pub fn priorities(&self) -> impl Iterator<Item = (u32, Vec<f32>)> {
        self.0.iter().enumerate().map(|(position, &(family, count))| {
            let priority = |index| if (position, index) == (0, 0) { 1.0 } else { 0.0 };
            (family, (0..count).map(priority).collect())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn family(count: u32, graphics: bool, compute: bool) -> QueueFamily {
        QueueFamily { count, graphics, compute, transfer: true, timestamps: true }
    }

    #[test]
    fn a_card_gives_its_compute_and_transfer_families() {
        let card = [family(16, true, true), family(2, false, false), family(8, false, true)];
        assert_eq!(QueuePlan::by_role(&card, 0, 20, 1).0, [(0, 1), (2, 8), (1, 1)]);
        assert_eq!(QueuePlan::by_role(&card, 0, 0, 0).0, [(0, 1)]);
    }

    #[test]
    fn a_phone_gives_a_second_queue_of_its_one_family() {
        assert_eq!(QueuePlan::by_role(&[family(3, true, true)], 0, 1, 1).0, [(0, 2)]);
        assert_eq!(QueuePlan::by_role(&[family(1, true, true)], 0, 1, 1).0, [(0, 1)]);
    }
}
