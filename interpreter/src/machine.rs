//! Runs the operations, for one workgroup at a time.

mod images;
mod memory;
mod reports;
mod subgroups;

use naga::{Barrier, BuiltIn};

use crate::{
    Argument, Dispatch, Invocation, Settings, Step,
    code::{Code, Op, SiteId, Slot},
    fault::{Result, zeroed},
    lanes::LaneMask,
    races::{Clock, History},
};

/// All the data of a dispatch.
struct State<'a> {
    code: &'a Code,
    settings: &'a Settings,
    registers: &'a mut [u64],
    shared: Vec<u64>,
    shared_histories: Vec<History>,
    memories: Vec<&'a mut [u8]>,
    /// The race detector's shadow memory for each memory. It is empty if nothing can write that
    /// memory.
    histories: Vec<Vec<History>>,
    arguments: Vec<Argument>,
    clock: Clock,
    first: [u32; 3],
    counts: [u32; 3],
    workgroup: [u32; 3],
}

/// An entry of the mask stack: the invocations that wait for a branch, a loop or a function to end.
#[derive(Default)]
struct MaskFrame {
    suspended: LaneMask,
    /// For a loop, its site and its iterations so far.
    iterations: Option<(SiteId, u64)>,
}

pub(crate) struct Machine<'a> {
    state: State<'a>,
    /// The active lanes, in ascending order.
    active: Vec<u32>,
    frames: Vec<MaskFrame>,
    returns: Vec<usize>,
    /// How many loop iterations each lane has run.
    steps: Vec<u64>,
    /// The memory barriers since the last control barrier, which take effect at the next one.
    fences: Barrier,
}

/// The point with this number in a box, counted along x, then y, then z.
fn point(number: u64, [width, height, _]: [u32; 3]) -> [u32; 3] {
    let (width, height) = (u64::from(width), u64::from(height));
    [number % width, number / width % height, number / width / height].map(|along| along as u32)
}

impl State<'_> {
    fn get(&self, slot: Slot, lane: u32) -> u64 {
        self.registers[(slot + lane) as usize]
    }

    /// Sets the register `part` places after `slot`.
    fn set(&mut self, slot: Slot, part: usize, lane: u32, bits: u64) {
        self.registers[(slot + lane) as usize + part * self.code.lanes as usize] = bits;
    }

    fn workgroup_with(&self, number: u64) -> [u32; 3] {
        let within = point(number, self.counts);
        std::array::from_fn(|axis| self.first[axis].wrapping_add(within[axis]))
    }

    fn invocation(&self, lane: u32) -> Invocation {
        self.invocation_in(self.workgroup, lane)
    }

    fn invocation_in(&self, workgroup: [u32; 3], lane: u32) -> Invocation {
        let size = self.code.workgroup_size;
        let local = point(lane.into(), size);
        let global = std::array::from_fn(|axis| {
            workgroup[axis].wrapping_mul(size[axis]).wrapping_add(local[axis])
        });
        Invocation { global, local, workgroup }
    }

    fn start_workgroup(&mut self, number: u64) -> Result {
        self.workgroup = self.workgroup_with(number);
        self.shared.fill(0);
        let (code, subgroup) = (self.code, self.settings.subgroup_size);
        for (built_in, slots) in &code.built_ins {
            for lane in 0..code.lanes {
                let value = match built_in {
                    BuiltIn::GlobalInvocationId => self.invocation(lane).global,
                    BuiltIn::LocalInvocationId => self.invocation(lane).local,
                    BuiltIn::WorkGroupId => self.workgroup,
                    BuiltIn::WorkGroupSize => code.workgroup_size,
                    BuiltIn::NumWorkGroups => self.counts,
                    BuiltIn::NumSubgroups => [code.lanes.div_ceil(subgroup); 3],
                    BuiltIn::SubgroupId => [lane / subgroup; 3],
                    BuiltIn::SubgroupSize => [subgroup; 3],
                    BuiltIn::SubgroupInvocationId => [lane % subgroup; 3],
                    // `LocalInvocationIndex` is the only other that a compute shader has.
                    _ => [lane; 3],
                };
                slots.iter().zip(value).for_each(|(&to, part)| self.set(to, 0, lane, part.into()));
            }
        }
        self.clock.start_workgroup()
    }

    fn trace(&self, index: usize, lanes: &[u32]) {
        let trace_point = &self.code.trace_points[index];
        for watch in self.settings.watches.iter().filter(|watch| watch.covers(&trace_point.place)) {
            let is_watched =
                |lane| watch.invocation.is_none_or(|id| id == self.invocation(lane).global);
            for &lane in lanes.iter().filter(|&&lane| is_watched(lane)) {
                (watch.call)(&Step {
                    code: self.code,
                    registers: self.registers,
                    shared: &self.shared,
                    memories: &self.memories,
                    arguments: &self.arguments,
                    trace_point,
                    lane,
                    invocation: self.invocation(lane),
                });
            }
        }
    }
}

impl<'a> Machine<'a> {
    pub fn new<'b: 'a>(
        code: &'a Code,
        settings: &'a Settings,
        registers: &'a mut [u64],
        Dispatch { memories, arguments, first, counts }: Dispatch<'b>,
    ) -> Result<Self> {
        let mut state = State {
            code,
            settings,
            registers,
            shared: zeroed(code.shared_scalars)?,
            shared_histories: zeroed(code.shared_scalars)?,
            histories: vec![Vec::new(); memories.len()],
            memories,
            arguments,
            clock: Clock::new(code.lanes, settings.subgroup_size),
            first,
            counts,
            workgroup: first,
        };
        state.bind()?;
        let (active, frames, returns) = Default::default();
        let (steps, fences) = (vec![0; code.lanes as usize], Barrier::empty());
        Ok(Self { state, active, frames, returns, steps, fences })
    }

    pub fn run(mut self) -> Result {
        let workgroups = self.state.counts.map(u64::from).into_iter().fold(1, u64::saturating_mul);
        for number in 0..workgroups {
            self.state.start_workgroup(number)?;
            self.active.clear();
            self.active.extend(0..self.state.code.lanes);
            self.steps.fill(0);
            self.fences = Barrier::empty();
            let mut next = Some(self.state.code.start);
            while let Some(at) = next {
                next = self.execute(at)?;
            }
        }
        Ok(())
    }

    /// Runs one operation. Returns the index of the next, or `None` when the entry point has
    /// returned.
    #[inline]
    fn execute(&mut self, at: usize) -> Result<Option<usize>> {
        let Self { state, active, frames, returns, steps, fences } = self;
        let (code, top) = (state.code, frames.len().wrapping_sub(1));
        match code.ops[at] {
            Op::Map(map, ref slots) => map(state.registers, active, slots),
            Op::PushFrame => frames.push(MaskFrame::default()),
            Op::PushLoopFrame(site) => {
                frames.push(MaskFrame { iterations: Some((site, 0)), ..MaskFrame::default() })
            }
            Op::Suspend(depth) => frames[top - depth].suspended.extend(active.drain(..)),
            Op::Reconverge => {
                if let Some(mut frame) = frames.pop().filter(|frame| !frame.suspended.is_empty()) {
                    frame.suspended.extend(active.drain(..));
                    frame.suspended.list(active);
                }
            }
            Op::If { condition, otherwise } => {
                let mut frame = MaskFrame::default();
                frame
                    .suspended
                    .extend(active.extract_if(.., |lane| state.get(condition, *lane) == 0));
                frames.push(frame);
                if active.is_empty() {
                    return Ok(Some(otherwise));
                }
            }
            Op::Else { end } => {
                let others = std::mem::take(&mut frames[top].suspended);
                frames[top].suspended.extend(active.drain(..));
                others.list(active);
                if active.is_empty() {
                    return Ok(Some(end));
                }
            }
            Op::Case { selector, ref values, is_among } => {
                let mut chosen = LaneMask::default();
                chosen.extend(active.drain(..));
                std::mem::take(&mut frames[top].suspended).list(active);
                for lane in active.drain(..) {
                    let fits = values.contains(&state.get(selector, lane)) == is_among;
                    if fits { &mut chosen } else { &mut frames[top].suspended }.insert(lane);
                }
                chosen.list(active);
            }
            Op::Return => return Ok(returns.pop()),
            _ if active.is_empty() => {}

            Op::LoopBack { start } => {
                frames[top].iterations.iter_mut().for_each(|(_, iterations)| *iterations += 1);
                for &lane in &*active {
                    steps[lane as usize] += 1;
                    if steps[lane as usize] > state.settings.max_steps {
                        // The loops inside an endless one do end, so the one with the most
                        // iterations is reported.
                        let longest =
                            frames.iter().filter_map(|it| it.iterations).max_by_key(|it| it.1);
                        return Err(state.endless_loop(longest.unwrap_or_default(), lane));
                    }
                }
                return Ok(Some(start));
            }
            Op::Call(start) => {
                returns.push(at + 1);
                return Ok(Some(start));
            }
            Op::Barrier(Barrier::SUB_GROUP, _) => state.clock.subgroup_barrier(active)?,
            Op::Barrier(_, site) if active.len() < code.lanes as usize => {
                return Err(state.divergent_barrier(site, active));
            }
            Op::Barrier(classes, _) => {
                state.clock.barrier(classes | std::mem::replace(fences, Barrier::empty()))?;
            }
            Op::Fence(classes) => *fences |= classes,
            Op::Trace(index) => state.trace(index, active),
            Op::CheckFinite { ref values, kind, site } => {
                state.check_finite(values, kind, site, active)?
            }

            Op::Copy { ref from, to } => state.copy(from, to, active),
            Op::Index { base, stride, by, to } => state.index(at, (base, stride), by, to, active),
            Op::Extract { ref from, width, by, to } => {
                state.extract(from, width, by, to, active)?
            }
            Op::Load { ref operand, to } => state.load(operand, to, active)?,
            Op::Store { ref operand, ref from } => state.store(operand, from, active)?,
            Op::Atomic { ref operand, update, value, compare, to } => {
                state.atomic(operand, update, (value, compare), to, active)?;
            }

            Op::ImageSize { image, to } => state.image_size(image, to, active),
            Op::TexelLoad { ref texel, to } => state.load_texel(texel, to, active)?,
            Op::TexelStore { ref texel, ref from } => state.store_texel(texel, from, active)?,
            Op::TexelAtomic { ref texel, update, value } => {
                state.update_texel(texel, update, value, active)?;
            }
            Op::Sample { ref sampling, to } => state.sample(sampling, to, active),

            Op::Ballot { predicate, to } => state.ballot(predicate, to, active),
            Op::Shuffle { source, operand, ref from, to } => {
                state.shuffle(source, operand, from, to, active);
            }
            Op::Collective { combine, identity, scope, from, to } => {
                state.collective((combine, identity), scope, from, to, active);
            }
        }
        Ok(Some(at + 1))
    }
}
