//! Puts faults into words.

use super::State;
use crate::{
    Failure, Fault, FaultKind, Image, Value,
    code::{CheckedIndex, SiteId, Slot},
    fault::Result,
    races::{Access, AccessKind, MemoryClass},
    scalar::{Bits, ScalarType},
    step::format_path,
};

const BOUNDS_ADVICE: &str =
    "Guard it, or if it is meant, put `@diagnostic(off, kompute.out_of_bounds)` on the function";

impl State<'_> {
    /// `describe` is given the variable, as the message shows it.
    fn fault(
        &self,
        kind: FaultKind,
        site: SiteId,
        lane: u32,
        describe: impl FnOnce(&str) -> String,
    ) -> Fault {
        let site = &self.code.sites[site as usize];
        let variable =
            Some(format_path(&site.path, self.registers, lane)).filter(|name| !name.is_empty());
        let problem =
            describe(&variable.as_ref().map_or("a value".into(), |name| format!("`{name}`")));
        let (places, invocations) = (vec![site.place.clone()], vec![self.invocation(lane)]);
        Fault { kind, places, variable, invocations, problem }
    }

    #[cold]
    pub(super) fn index_out_of_bounds(
        &self,
        by: CheckedIndex,
        usage: AccessKind,
        lane: u32,
    ) -> Failure {
        let (index, len) =
            (Value::scalar(by.kind, self.get(by.index, lane)), self.get(by.len, lane));
        let (who, verb) = (self.invocation(lane), usage.verb());
        Failure::from(self.fault(FaultKind::OutOfBounds, by.site, lane, |variable| {
            format!("index out of bounds: {who} {verb} {variable} at index {index}, but its length is {len}. {BOUNDS_ADVICE}")
        }))
    }

    #[cold]
    pub(super) fn texel_out_of_bounds(
        &self,
        site: SiteId,
        (at, level): ([u32; 3], u32),
        Image { size, .. }: Image,
        usage: AccessKind,
        lane: u32,
    ) -> Failure {
        let (who, verb, at) = (self.invocation(lane), usage.verb(), at.map(u32::cast_signed));
        Failure::from(self.fault(FaultKind::OutOfBounds, site, lane, |variable| {
            let mistake = match level {
                0 => format!("at {at:?}, but its size is {size:?}"),
                _ => format!("at mip level {level}, but it has only level 0"),
            };
            format!("texel out of bounds: {who} {verb} {variable} {mistake}. {BOUNDS_ADVICE}")
        }))
    }

    #[cold]
    pub(super) fn race(
        &self,
        (site, usage, lane): (SiteId, AccessKind, u32),
        conflict: Access,
        class: MemoryClass,
    ) -> Failure {
        let workgroup = self.workgroup_with(self.clock.workgroup_of(conflict) as u64);
        let (who, other) = (self.invocation(lane), self.invocation_in(workgroup, conflict.lane()));
        let there = &self.code.sites[conflict.site() as usize].place;
        let why = if workgroup == self.workgroup {
            format!("They are in one workgroup, with no `{}()` between", class.barrier())
        } else {
            "They are in different workgroups, which nothing orders: use atomics, or two dispatches"
                .into()
        };
        let mut fault = self.fault(FaultKind::Race, site, lane, |variable| {
            let (verb, other_verb) = (usage.verb(), conflict.usage().verb());
            format!("data race on {variable}: {who} {verb} it here, and {other} {other_verb} it at {there}. {why}")
        });
        fault.places.push(there.clone());
        fault.invocations.push(other);
        fault.into()
    }

    #[cold]
    pub(super) fn divergent_barrier(&self, site: SiteId, lanes: &[u32]) -> Failure {
        let missing = (0..).zip(lanes).take_while(|(expected, lane)| expected == *lane).count();
        let (who, other) = (self.invocation(lanes[0]), self.invocation(missing as u32));
        let mut fault = self.fault(FaultKind::DivergentBarrier, site, lanes[0], |_| {
            let (some, all) = (lanes.len(), self.code.lanes);
            format!(
                "only {some} of a workgroup's {all} invocations reach this barrier: {who} does, and \
                 {other} has returned or is in another branch"
            )
        });
        fault.invocations.push(other);
        fault.into()
    }

    #[cold]
    pub(super) fn endless_loop(&self, (site, iterations): (SiteId, u64), lane: u32) -> Failure {
        let (who, most) = (self.invocation(lane), self.settings.max_steps);
        let has_counter = !self.code.sites[site as usize].path.is_empty();
        Failure::from(self.fault(FaultKind::EndlessLoop, site, lane, |variable| {
            let over = if has_counter { format!(" over {variable}") } else { String::new() };
            format!(
                "this loop{over} may never end: {who} has passed the limit of {most} loop steps, \
                 {iterations} of them in it. `Interpreter::max_steps` sets the limit"
            )
        }))
    }

    pub(super) fn check_finite(
        &self,
        values: &[Slot],
        kind: ScalarType,
        site: SiteId,
        lanes: &[u32],
    ) -> Result {
        let widen =
            |bits| if kind == ScalarType::F64 { f64::of(bits) } else { f32::of(bits).into() };
        for &lane in lanes {
            let mut floats = values.iter().map(|&slot| widen(self.get(slot, lane)));
            if let Some(value) = floats.find(|value| !value.is_finite()) {
                let what =
                    if value.is_nan() { "NaN".into() } else { format!("an infinity ({value})") };
                let who = self.invocation(lane);
                let describe = |variable: &str| format!("{who} gets {what} for {variable}");
                return Err(self.fault(FaultKind::NotFinite, site, lane, describe).into());
            }
        }
        Ok(())
    }
}
