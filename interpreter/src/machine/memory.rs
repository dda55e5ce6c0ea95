//! Pointers, and what is read and written through them.

use super::State;
use crate::{
    Argument,
    code::{Bounded, Excess, Op, Reach, STRAY, SiteId, Slot, Space},
    fault::{Result, zeroed},
    races::{Class, Use},
    scalar::{Kind, Map, apply},
};

impl State<'_> {
    /// Gives runtime arrays their lengths, and each memory that can be written its histories.
    pub(super) fn bind(&mut self) -> Result {
        for (index, resource) in self.code.resources.iter().enumerate() {
            if let Some((slot, offset, stride)) = resource.array {
                let len = self.buffer(index).len().saturating_sub(offset) / stride;
                self.registers[slot as usize..][..self.code.lanes as usize].fill(len as u64);
            }
            let (memory, unit) = match self.arguments[index] {
                Argument::Buffer(memory, _) => (memory, 1 << self.unit_bits()),
                Argument::Image(image) => (image.memory, image.format.bytes()),
                Argument::Sampler(_) => continue,
            };
            if resource.is_writable && self.histories[memory].is_empty() {
                self.histories[memory] = zeroed(self.memories[memory].len().div_ceil(unit))?;
            }
        }
        Ok(())
    }

    /// A buffer has one history for each 2 to the power of this many bytes.
    fn unit_bits(&self) -> u32 {
        if self.code.has_halves { 1 } else { 2 }
    }

    pub fn buffer(&self, resource: usize) -> &[u8] {
        match &self.arguments[resource] {
            Argument::Buffer(memory, bytes) => &self.memories[*memory][bytes.clone()],
            _ => &[],
        }
    }

    pub(super) fn copy(&mut self, from: &[Slot], to: Slot, lanes: &[u32]) {
        for (part, &from) in from.iter().enumerate() {
            lanes.iter().for_each(|&lane| self.set(to, part, lane, self.get(from, lane)));
        }
    }

    /// The index to use, or `None` if it is out of bounds and not clamped.
    fn bounded(&self, by: Bounded, lane: u32) -> Option<u64> {
        let (index, len) = (self.get(by.index, lane), self.get(by.len, lane));
        if index < len { Some(index) } else { (by.excess == Excess::Clamp).then(|| len - 1) }
    }

    /// A pointer that is out of bounds does no harm until it is used, so it is only marked.
    pub(super) fn index(
        &mut self,
        at: usize,
        (base, stride): (Slot, u32),
        by: Bounded,
        to: Slot,
        lanes: &[u32],
    ) {
        for &lane in lanes {
            let pointer = match (self.get(base, lane), self.bounded(by, lane)) {
                (stray @ STRAY.., _) => stray,
                (base, Some(index)) => base + index * u64::from(stride),
                (_, None) => STRAY | at as u64,
            };
            self.set(to, 0, lane, pointer);
        }
    }

    pub(super) fn pick(
        &mut self,
        from: &[Slot],
        width: u32,
        by: Bounded,
        to: Slot,
        lanes: &[u32],
    ) -> Result {
        for &lane in lanes {
            let index =
                self.bounded(by, lane).ok_or_else(|| self.stray_index(by, Use::Read, lane))?;
            let element = &from[index as usize * width as usize..][..width as usize];
            self.copy(element, to, &[lane]);
        }
        Ok(())
    }

    /// Checks a use of memory. Returns where it starts, or `None` if it is to be skipped.
    #[inline]
    fn admit(&mut self, reach: &Reach, usage: Use, lane: u32) -> Result<Option<usize>> {
        let pointer = self.get(reach.pointer, lane);
        if pointer >= STRAY {
            return match self.code.ops[(pointer - STRAY) as usize] {
                Op::Index { by, .. } if by.excess == Excess::Report => {
                    Err(self.stray_index(by, usage, lane))
                }
                _ => Ok(None),
            };
        }
        let (start, access) = (pointer as usize, (reach.site, usage, lane));
        match reach.space {
            Space::Own => {}
            Space::Shared => {
                (start..start + reach.parts.len())
                    .try_for_each(|at| self.track(None, at, Class::Shared, access))?;
            }
            Space::Buffer(resource) => {
                if let Argument::Buffer(memory, ref bytes) = self.arguments[resource]
                    && !self.histories[memory].is_empty()
                {
                    let (start, bits) = (bytes.start + start, self.unit_bits());
                    for &(offset, kind) in &reach.parts {
                        let at = start + offset as usize;
                        (at >> bits..(at + kind.bytes()) >> bits).try_for_each(|at| {
                            self.track(Some(memory), at, Class::Storage, access)
                        })?;
                    }
                }
            }
        }
        Ok(Some(start))
    }

    /// Adds an access to a history in `memory`, or else in shared memory.
    #[inline]
    pub(super) fn track(
        &mut self,
        memory: Option<usize>,
        at: usize,
        class: Class,
        access @ (site, ..): (SiteId, Use, u32),
    ) -> Result {
        let histories = memory.map_or(&mut self.shared_histories, |it| &mut self.histories[it]);
        let history =
            histories.get_mut(at).filter(|_| !self.code.sites[site as usize].allows_races);
        match history.and_then(|history| self.clock.note(history, class, access)) {
            Some(rival) => Err(self.race(access, rival, class)),
            None => Ok(()),
        }
    }

    #[inline]
    fn read(&self, space: Space, at: usize, kind: Kind, lane: u32) -> u64 {
        match space {
            Space::Own => self.registers[at + lane as usize],
            Space::Shared => self.shared[at],
            Space::Buffer(resource) => kind.read(self.buffer(resource), at),
        }
    }

    #[inline]
    fn write(&mut self, space: Space, at: usize, kind: Kind, lane: u32, bits: u64) {
        match space {
            Space::Own => self.registers[at + lane as usize] = bits,
            Space::Shared => self.shared[at] = bits,
            Space::Buffer(resource) => {
                if let Argument::Buffer(memory, bytes) = &self.arguments[resource] {
                    kind.write(&mut self.memories[*memory][bytes.clone()], at, bits);
                }
            }
        }
    }

    pub(super) fn load(&mut self, reach: &Reach, to: Slot, lanes: &[u32]) -> Result {
        let usage = if reach.is_atomic { Use::AtomicRead } else { Use::Read };
        for &lane in lanes {
            let start = self.admit(reach, usage, lane)?;
            for (part, &(offset, kind)) in reach.parts.iter().enumerate() {
                let bits =
                    start.map_or(0, |at| self.read(reach.space, at + offset as usize, kind, lane));
                self.set(to, part, lane, bits);
            }
        }
        Ok(())
    }

    pub(super) fn store(&mut self, reach: &Reach, from: &[Slot], lanes: &[u32]) -> Result {
        let usage = if reach.is_atomic { Use::AtomicWrite } else { Use::Write };
        for &lane in lanes {
            let Some(start) = self.admit(reach, usage, lane)? else { continue };
            for (&from, &(offset, kind)) in from.iter().zip(&reach.parts) {
                self.write(reach.space, start + offset as usize, kind, lane, self.get(from, lane));
            }
        }
        Ok(())
    }

    pub(super) fn atomic(
        &mut self,
        reach: &Reach,
        update: Map,
        (value, compare): (Slot, Option<Slot>),
        to: Slot,
        lanes: &[u32],
    ) -> Result {
        let (space, kind) = (reach.space, reach.parts[0].1);
        for &lane in lanes {
            let at = self.admit(reach, Use::AtomicWrite, lane)?;
            let old = at.map_or(0, |at| self.read(space, at, kind, lane));
            let stores = compare.is_none_or(|compare| self.get(compare, lane) == old);
            if let Some(at) = at.filter(|_| stores) {
                self.write(space, at, kind, lane, apply(update, old, self.get(value, lane)));
            }
            self.set(to, 0, lane, old);
            self.set(to, 1, lane, stores.into());
        }
        Ok(())
    }
}
