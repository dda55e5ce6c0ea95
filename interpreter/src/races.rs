//! Finds data races.
//!
//! Two accesses are ordered if one invocation makes both, or a barrier for their kind of memory lies
//! between them. Atomics order nothing, as in WGSL, so nothing orders two workgroups.

use naga::Barrier;

use crate::{
    code::SiteId,
    fault::{Result, within},
};

/// The most sites in a kernel, since an [`Access`] has 20 bits for its site.
pub(crate) const MAX_SITES: u64 = 1 << 20;

/// A kind of memory, which has its own barrier.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum MemoryClass {
    Shared,
    Storage,
    Texture,
}

impl MemoryClass {
    pub fn barrier(self) -> &'static str {
        ["workgroupBarrier", "storageBarrier", "textureBarrier"][self as usize]
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AccessKind {
    Read,
    Write,
    AtomicRead,
    AtomicWrite,
}

impl AccessKind {
    fn conflicts_with(self, other: Self) -> bool {
        use AccessKind::*;
        matches!((self, other), (Write, _) | (_, Write) | (Read, AtomicWrite) | (AtomicWrite, Read))
    }

    pub fn verb(self) -> &'static str {
        ["reads", "writes", "atomically reads", "atomically changes"][self as usize]
    }
}

/// One access, packed from the high bits down: a tick of the [`Clock`] (32 bits), a site (20), a
/// kind (2) and a lane (10). Zero stands for no access.
#[derive(Clone, Copy)]
pub(crate) struct Access(u64);

impl Access {
    fn tick(self) -> u32 {
        (self.0 >> 32) as u32
    }

    pub fn site(self) -> SiteId {
        self.0 as u32 >> 12
    }

    pub fn usage(self) -> AccessKind {
        [AccessKind::Read, AccessKind::Write, AccessKind::AtomicRead, AccessKind::AtomicWrite]
            [(self.0 >> 10 & 3) as usize]
    }

    pub fn lane(self) -> u32 {
        self.0 as u32 & 1023
    }
}

/// The shadow memory of one scalar: its last plain write, an atomic write, and two other accesses
/// that are not ordered against each other. Two are enough, since the next writer can have made
/// only one of them, and so races with the other.
pub(crate) type History = [u64; 4];

/// A logical clock, which ticks at the start of each workgroup and at each barrier.
pub(crate) struct Clock {
    now: u32,
    /// When each workgroup so far started.
    starts: Vec<u32>,
    start: u32,
    /// The last barrier of each class, and of each subgroup.
    barriers: [u32; 3],
    subgroup_barriers: Vec<u32>,
    subgroup_size: u32,
}

impl Clock {
    pub fn new(lanes: u32, subgroup_size: u32) -> Self {
        let subgroup_barriers = vec![0; lanes.div_ceil(subgroup_size) as usize];
        Self {
            now: 0,
            starts: vec![],
            start: 0,
            barriers: [0; 3],
            subgroup_barriers,
            subgroup_size,
        }
    }

    fn tick(&mut self) -> Result<u32> {
        let what = "workgroups and barriers in one dispatch";
        within(what, "MAX_TICKS", u64::from(self.now) + 1, u32::MAX.into())?;
        self.now += 1;
        Ok(self.now)
    }

    pub fn start_workgroup(&mut self) -> Result {
        self.start = self.tick()?;
        self.starts.push(self.start);
        Ok(())
    }

    pub fn barrier(&mut self, classes: Barrier) -> Result {
        let now = self.tick()?;
        let flags = [Barrier::WORK_GROUP, Barrier::STORAGE, Barrier::TEXTURE];
        let ordered =
            self.barriers.iter_mut().zip(flags).filter(|(_, flag)| classes.contains(*flag));
        ordered.for_each(|(last, _)| *last = now);
        Ok(())
    }

    pub fn subgroup_barrier(&mut self, lanes: &[u32]) -> Result {
        let now = self.tick()?;
        for lane in lanes {
            self.subgroup_barriers[(lane / self.subgroup_size) as usize] = now;
        }
        Ok(())
    }

    /// How many workgroups ran before the one that made `access`.
    pub fn workgroup_of(&self, access: Access) -> usize {
        self.starts.partition_point(|&start| start <= access.tick()) - 1
    }

    fn is_ordered(&self, earlier: Access, lane: u32, class: MemoryClass) -> bool {
        let subgroup = |lane| (lane / self.subgroup_size) as usize;
        match earlier.tick() {
            0 => true,
            // Each workgroup has shared memory of its own.
            tick if tick < self.start => class == MemoryClass::Shared,
            tick => {
                earlier.lane() == lane
                    || tick < self.barriers[class as usize]
                    || (subgroup(earlier.lane()) == subgroup(lane)
                        && tick < self.subgroup_barriers[subgroup(lane)])
            }
        }
    }

    /// Records an access in `history`, and returns an earlier one that it races with.
    pub fn record(
        &self,
        history: &mut History,
        class: MemoryClass,
        (site, usage, lane): (SiteId, AccessKind, u32),
    ) -> Option<Access> {
        let races = |earlier: &Access| {
            earlier.0 != 0
                && earlier.usage().conflicts_with(usage)
                && !self.is_ordered(*earlier, lane, class)
        };
        let conflict = history.map(Access).into_iter().find(races);
        let is_free = |place: usize| self.is_ordered(Access(history[place]), lane, class);
        let subgroup = |place: usize| Access(history[place]).lane() / self.subgroup_size;
        let place = match usage {
            AccessKind::Write => 0,
            AccessKind::AtomicWrite if is_free(1) => 1,
            _ if is_free(2) => 2,
            // A pair from two different subgroups is kept, since no subgroup barrier can order both
            // of them.
            _ if is_free(3) || subgroup(2) == subgroup(3) => 3,
            _ => return conflict,
        };
        history[place] =
            u64::from(self.now) << 32 | u64::from(site << 12 | (usage as u32) << 10 | lane);
        conflict
    }
}
