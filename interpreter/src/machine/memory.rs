//! Pointers, and what is read and written through them.

use super::State;
use crate::{
    Argument,
    code::{BoundsPolicy, CheckedIndex, MemoryOperand, Op, POISON, SiteId, Slot, Space},
    fault::{Result, zeroed},
    races::{AccessKind, MemoryClass},
    scalar::{Map, ScalarType, apply},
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

    /// The base-2 logarithm of how many bytes of a buffer share one history.
    fn unit_bits(&self) -> u32 {
        if self.code.has_halves { 1 } else { 2 }
    }

    fn buffer(&self, resource: usize) -> &[u8] {
        self.arguments[resource].bytes(&self.memories)
    }

    pub(super) fn copy(&mut self, from: &[Slot], to: Slot, lanes: &[u32]) {
        for (part, &from) in from.iter().enumerate() {
            lanes.iter().for_each(|&lane| self.set(to, part, lane, self.get(from, lane)));
        }
    }

    /// The index to use, or `None` if it is out of bounds and not clamped.
    fn checked_index(&self, by: CheckedIndex, lane: u32) -> Option<u64> {
        let (index, len) = (self.get(by.index, lane), self.get(by.len, lane));
        if index < len { Some(index) } else { (by.policy == BoundsPolicy::Clamp).then(|| len - 1) }
    }

    /// Runs the [`Op::Index`] at `at`. A pointer that is out of bounds does no harm until it is
    /// used, so it is only poisoned here.
    pub(super) fn index(
        &mut self,
        at: usize,
        (base, stride): (Slot, u32),
        by: CheckedIndex,
        to: Slot,
        lanes: &[u32],
    ) {
        for &lane in lanes {
            let pointer = match (self.get(base, lane), self.checked_index(by, lane)) {
                (poisoned @ POISON.., _) => poisoned,
                (base, Some(index)) => base + index * u64::from(stride),
                (_, None) => POISON | at as u64,
            };
            self.set(to, 0, lane, pointer);
        }
    }

    pub(super) fn extract(
        &mut self,
        from: &[Slot],
        width: u32,
        by: CheckedIndex,
        to: Slot,
        lanes: &[u32],
    ) -> Result {
        for &lane in lanes {
            let index = self
                .checked_index(by, lane)
                .ok_or_else(|| self.index_out_of_bounds(by, AccessKind::Read, lane))?;
            let element = &from[index as usize * width as usize..][..width as usize];
            self.copy(element, to, &[lane]);
        }
        Ok(())
    }

    /// Checks an access for bounds and races. Returns its address, or `None` if it is to be
    /// skipped.
    #[inline]
    fn check_access(
        &mut self,
        operand: &MemoryOperand,
        usage: AccessKind,
        lane: u32,
    ) -> Result<Option<usize>> {
        let pointer = self.get(operand.pointer, lane);
        if pointer >= POISON {
            return match self.code.ops[(pointer - POISON) as usize] {
                Op::Index { by, .. } if by.policy == BoundsPolicy::Report => {
                    Err(self.index_out_of_bounds(by, usage, lane))
                }
                _ => Ok(None),
            };
        }
        let (start, access) = (pointer as usize, (operand.site, usage, lane));
        match operand.space {
            Space::Private => {}
            Space::Shared => {
                (start..start + operand.parts.len())
                    .try_for_each(|at| self.track(None, at, MemoryClass::Shared, access))?;
            }
            Space::Buffer(resource) => {
                if let Argument::Buffer(memory, ref bytes) = self.arguments[resource]
                    && !self.histories[memory].is_empty()
                {
                    let (start, bits) = (bytes.start + start, self.unit_bits());
                    for &(offset, kind) in &operand.parts {
                        let at = start + offset as usize;
                        (at >> bits..(at + kind.bytes()) >> bits).try_for_each(|at| {
                            self.track(Some(memory), at, MemoryClass::Storage, access)
                        })?;
                    }
                }
            }
        }
        Ok(Some(start))
    }

    /// Passes an access to the race detector. A `memory` of `None` stands for shared memory.
    #[inline]
    pub(super) fn track(
        &mut self,
        memory: Option<usize>,
        at: usize,
        class: MemoryClass,
        access @ (site, ..): (SiteId, AccessKind, u32),
    ) -> Result {
        let histories = memory.map_or(&mut self.shared_histories, |it| &mut self.histories[it]);
        let history =
            histories.get_mut(at).filter(|_| !self.code.sites[site as usize].allows_races);
        match history.and_then(|history| self.clock.record(history, class, access)) {
            Some(conflict) => Err(self.race(access, conflict, class)),
            None => Ok(()),
        }
    }

    #[inline]
    fn read(&self, space: Space, at: usize, kind: ScalarType, lane: u32) -> u64 {
        match space {
            Space::Private => self.registers[at + lane as usize],
            Space::Shared => self.shared[at],
            Space::Buffer(resource) => kind.read(self.buffer(resource), at),
        }
    }

    #[inline]
    fn write(&mut self, space: Space, at: usize, kind: ScalarType, lane: u32, bits: u64) {
        match space {
            Space::Private => self.registers[at + lane as usize] = bits,
            Space::Shared => self.shared[at] = bits,
            Space::Buffer(resource) => {
                if let Argument::Buffer(memory, bytes) = &self.arguments[resource] {
                    kind.write(&mut self.memories[*memory][bytes.clone()], at, bits);
                }
            }
        }
    }

    pub(super) fn load(&mut self, operand: &MemoryOperand, to: Slot, lanes: &[u32]) -> Result {
        let usage = if operand.is_atomic { AccessKind::AtomicRead } else { AccessKind::Read };
        for &lane in lanes {
            let start = self.check_access(operand, usage, lane)?;
            for (part, &(offset, kind)) in operand.parts.iter().enumerate() {
                let bits = start
                    .map_or(0, |at| self.read(operand.space, at + offset as usize, kind, lane));
                self.set(to, part, lane, bits);
            }
        }
        Ok(())
    }

    pub(super) fn store(
        &mut self,
        operand: &MemoryOperand,
        from: &[Slot],
        lanes: &[u32],
    ) -> Result {
        let usage = if operand.is_atomic { AccessKind::AtomicWrite } else { AccessKind::Write };
        for &lane in lanes {
            let Some(start) = self.check_access(operand, usage, lane)? else { continue };
            for (&from, &(offset, kind)) in from.iter().zip(&operand.parts) {
                self.write(
                    operand.space,
                    start + offset as usize,
                    kind,
                    lane,
                    self.get(from, lane),
                );
            }
        }
        Ok(())
    }

    pub(super) fn atomic(
        &mut self,
        operand: &MemoryOperand,
        update: Map,
        (value, compare): (Slot, Option<Slot>),
        to: Slot,
        lanes: &[u32],
    ) -> Result {
        let (space, kind) = (operand.space, operand.parts[0].1);
        for &lane in lanes {
            let at = self.check_access(operand, AccessKind::AtomicWrite, lane)?;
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
