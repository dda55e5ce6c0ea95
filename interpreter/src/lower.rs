//! Turns naga's IR into [`Code`].
//!
//! A value is a list of scalar registers, so composing, swizzling and splatting cost nothing. No
//! shader can recurse, so each function's registers are fixed.

mod debug_info;
mod expressions;
mod functions;
mod geometry;
mod images;
mod pointers;
mod statements;
mod subgroups;

use std::{collections::HashMap, sync::Arc};

use naga::{
    AddressSpace, Binding, Expression, Function, GlobalVariable, Handle, ImageClass, Module, Span,
    StorageAccess, TypeInner,
    diagnostic_filter::{FilterableTriggeringRule, Severity},
    valid::{FunctionInfo, ModuleInfo},
};

use crate::{
    Failure, MAX_INVOCATIONS, Origin, Settings,
    code::{Code, Location, Op, Path, Resource, Site, SiteId, Slot},
    fault::{Result, within},
    races::MAX_SITES,
    scalar::{self, Map, ROUND_TO_HALF, ScalarType},
    shape::Shape,
};

/// The most bytes of registers and shared memory in one workgroup.
const MAX_WORKGROUP_BYTES: u64 = 1 << 30;
/// The most scalars in one value or variable that is not in a buffer.
const MAX_SCALARS: u64 = 1 << 20;

/// A value's registers.
type Slots = Arc<[Slot]>;

/// A function as its callers see it.
#[derive(Clone)]
struct Routine {
    start: usize,
    arguments: Vec<Slots>,
    result: Slots,
}

/// Lowers a module. It holds the code so far, and the state that all functions share.
struct CodeBuilder<'a> {
    module: &'a Module,
    origin: &'a dyn Origin,
    settings: &'a Settings,
    code: Code,
    shapes: Vec<Arc<Shape>>,
    /// How many registers are allocated. The count may pass the limit between two checks, in which
    /// case the code never runs.
    registers: u64,
    constants: HashMap<u64, Slot>,
    constant_bits: HashMap<Slot, u64>,
    /// For each global variable, the register that holds its pointer or handle, and its index among
    /// the resources.
    globals: Vec<(Slot, usize)>,
    routines: Vec<Routine>,
}

/// Lowers one function.
struct FunctionBuilder<'a, 'b> {
    out: &'b mut CodeBuilder<'a>,
    function: &'a Function,
    info: &'a FunctionInfo,
    routine: Routine,
    values: Vec<Option<Slots>>,
    locals: Vec<Slots>,
    /// For each open mask frame, the statement that exits to it. The first frame is the function's
    /// own.
    frames: Vec<statements::Exit>,
    allows_out_of_bounds: bool,
    allows_races: bool,
    debug: debug_info::DebugInfo,
    /// The span of the code that is being lowered, for errors.
    span: Span,
}

pub(crate) fn lower(
    module: &Module,
    info: &ModuleInfo,
    origin: &dyn Origin,
    settings: &Settings,
) -> Result<Code> {
    let Some(entry) = module.entry_points.first() else {
        return Err(Failure::Unsupported(origin.place(Span::UNDEFINED), "no entry point".into()));
    };
    let workgroup_size = entry.workgroup_size;
    let lanes = workgroup_size.map(u64::from).into_iter().fold(1, u64::saturating_mul);
    within("invocations in a workgroup", "MAX_INVOCATIONS", lanes, MAX_INVOCATIONS.into())?;
    let code = Code { workgroup_size, lanes: lanes as u32, ..Code::default() };
    let (shapes, (constants, constant_bits, globals, routines)) =
        (Shape::all(module), Default::default());
    let mut out = CodeBuilder {
        module,
        origin,
        settings,
        code,
        shapes,
        registers: 0,
        constants,
        constant_bits,
        globals,
        routines,
    };
    for ((handle, _), shape) in module.types.iter().zip(&out.shapes) {
        if let Shape::Unsupported(construct) = **shape {
            return Err(out.unsupported(module.types.get_span(handle), construct));
        }
    }
    for (handle, global) in module.global_variables.iter() {
        out.global(global, module.global_variables.get_span(handle))?;
    }
    // The only code so far initialises the private variables. It moves to the entry point's start.
    let prelude = std::mem::take(&mut out.code.ops);
    let global_symbols = out.code.symbols.len();
    for (handle, function) in module.functions.iter() {
        let routine = out.function(function, &info[handle], global_symbols)?;
        out.routines.push(routine);
    }
    out.code.start = out.code.ops.len();
    out.code.ops.extend(prelude);
    let main = out.function(&entry.function, info.get_entry_point(0), global_symbols)?;
    out.built_ins(&entry.function, &main);
    out.check_size()?;
    within("accesses to memory", "MAX_SITES", out.code.sites.len() as u64, MAX_SITES)?;
    let constants = out.constant_bits.into_iter().collect();
    Ok(Code { registers: out.registers.max(1) as usize, constants, ..out.code })
}

impl<'a> CodeBuilder<'a> {
    fn unsupported(&self, span: Span, construct: impl Into<String>) -> Failure {
        Failure::Unsupported(self.origin.place(span), construct.into())
    }

    fn check_size(&self) -> Result {
        let bytes = (self.registers + self.code.shared_scalars as u64).saturating_mul(8);
        within("bytes of values in a workgroup", "MAX_WORKGROUP_BYTES", bytes, MAX_WORKGROUP_BYTES)
    }

    /// The scalars in a value of this shape, checked against the limits.
    fn count(&self, shape: &Shape) -> Result<usize> {
        self.check_size()?;
        within("scalars in one value", "MAX_SCALARS", shape.count(), MAX_SCALARS)?;
        Ok(shape.count() as usize)
    }

    /// Allocates `count` consecutive registers.
    fn allocate(&mut self, count: usize) -> Slots {
        let (first, lanes) = (self.registers, u64::from(self.code.lanes));
        self.registers += count as u64 * lanes;
        (0..count as u64).map(|index| (first + index * lanes) as Slot).collect()
    }

    fn allocate_for(&mut self, shape: &Shape) -> Result<Slots> {
        Ok(self.allocate(self.count(shape)?))
    }

    fn constant(&mut self, bits: u64) -> Slot {
        if let Some(&known) = self.constants.get(&bits) {
            return known;
        }
        let slot = self.allocate(1)[0];
        self.constants.insert(bits, slot);
        self.constant_bits.insert(slot, bits);
        slot
    }

    fn zeros(&mut self, shape: &Shape) -> Result<Slots> {
        Ok(vec![self.constant(0); self.count(shape)?].into())
    }

    fn push(&mut self, op: Op) -> usize {
        self.code.ops.push(op);
        self.code.ops.len() - 1
    }

    /// Emits a copy. The registers of `to` must be consecutive.
    fn copy(&mut self, from: &[Slot], to: &[Slot]) {
        to.first().map(|&to| self.push(Op::Copy { from: from.into(), to }));
    }

    /// Emits `map`, whose result is of `kind`.
    fn map(&mut self, map: Map, kind: ScalarType, inputs: &[Slot]) -> Slot {
        let mut slots = [self.allocate(1)[0]; 5];
        slots[1..=inputs.len()].copy_from_slice(inputs);
        self.push(Op::Map(map, slots));
        if kind == ScalarType::F16 {
            self.push(Op::Map(ROUND_TO_HALF, [slots[0]; 5]));
        }
        slots[0]
    }

    /// Emits `map` for each component. A scalar input is broadcast to all of them.
    fn map_each(&mut self, map: Map, kind: ScalarType, inputs: &[Slots]) -> Slots {
        let len = inputs.iter().map(|input| input.len()).max().unwrap_or(0);
        let component = |index| {
            let inputs: Vec<_> = inputs.iter().map(|input| input[index % input.len()]).collect();
            self.map(map, kind, &inputs)
        };
        (0..len).map(component).collect()
    }

    /// The value of an expression outside any function.
    fn global_value(&mut self, handle: Handle<Expression>) -> Result<Slots> {
        let module = self.module;
        Ok(match module.global_expressions[handle] {
            Expression::Literal(literal) => [self.constant(scalar::literal(literal))].into(),
            Expression::Constant(constant) => self.global_value(module.constants[constant].init)?,
            Expression::ZeroValue(ty) => self.zeros(&self.shapes[ty.index()].clone())?,
            Expression::Splat { size, value } => {
                self.global_value(value)?.repeat(size as usize).into()
            }
            Expression::Compose { ty, ref components } => {
                self.count(&self.shapes[ty.index()])?;
                let parts = components.iter().map(|&part| self.global_value(part));
                parts.collect::<Result<Vec<_>>>()?.concat().into()
            }
            _ => {
                let span = module.global_expressions.get_span(handle);
                return Err(self.unsupported(span, "a constant that naga has not evaluated"));
            }
        })
    }

    fn global(&mut self, global: &GlobalVariable, span: Span) -> Result {
        let (shape, index) = (self.shapes[global.ty.index()].clone(), self.code.resources.len());
        let (address, location) = match global.space {
            AddressSpace::Private => {
                let slots = self.allocate_for(&shape)?;
                let value = match global.init {
                    Some(init) => self.global_value(init)?,
                    None => self.zeros(&shape)?,
                };
                self.copy(&value, &slots);
                (slots[0] as usize, Location::Registers(slots))
            }
            AddressSpace::WorkGroup => {
                let first = self.code.shared_scalars;
                self.code.shared_scalars += self.count(&shape)?;
                (first, Location::Shared(first))
            }
            AddressSpace::Storage { .. }
            | AddressSpace::Uniform
            | AddressSpace::Immediate
            | AddressSpace::Handle => {
                let is_writable = match (global.space, &self.module.types[global.ty].inner) {
                    (AddressSpace::Storage { access }, _)
                    | (_, &TypeInner::Image { class: ImageClass::Storage { access, .. }, .. }) => {
                        access != StorageAccess::LOAD
                    }
                    _ => false,
                };
                let array =
                    shape.runtime_array().map(|(at, stride)| (self.allocate(1)[0], at, stride));
                self.code.resources.push(Resource { binding: global.binding, is_writable, array });
                (
                    if global.space == AddressSpace::Handle { index } else { 0 },
                    Location::Buffer(index),
                )
            }
            other => return Err(self.unsupported(span, format!("the address space {other:?}"))),
        };
        self.declare(global.name.as_deref(), shape, location);
        let slot = self.constant(address as u64);
        self.globals.push((slot, index));
        Ok(())
    }

    fn built_ins(&mut self, entry: &Function, routine: &Routine) {
        for (argument, slots) in entry.arguments.iter().zip(&routine.arguments) {
            let parts = match &self.module.types[argument.ty].inner {
                TypeInner::Struct { members, .. } => {
                    members.iter().map(|it| (&it.binding, it.ty)).collect()
                }
                _ => vec![(&argument.binding, argument.ty)],
            };
            let mut rest = &slots[..];
            for (binding, ty) in parts {
                let own;
                (own, rest) = rest.split_at(self.shapes[ty.index()].count() as usize);
                if let Some(Binding::BuiltIn(built_in)) = *binding {
                    self.code.built_ins.push((built_in, own.into()));
                }
            }
        }
    }

    /// Whether `diagnostic(off, kompute.RULE)` holds in a function.
    fn allows(&self, function: &Function, rule: &str) -> bool {
        let filters = &self.module.diagnostic_filters;
        let leaf = function.diagnostic_filter_leaf.or(self.module.diagnostic_filter_leaf);
        let nearest = std::iter::successors(leaf, |&node| filters[node].parent)
            .map(|node| &filters[node].inner)
            .find(|filter| {
                matches!(&filter.triggering_rule, FilterableTriggeringRule::User(names)
                    if &*names[0] == "kompute" && &*names[1] == rule)
            });
        nearest.is_some_and(|filter| filter.new_severity == Severity::Off)
    }

    fn function(
        &mut self,
        function: &'a Function,
        info: &'a FunctionInfo,
        global_symbols: usize,
    ) -> Result<Routine> {
        let mut allocate =
            |ty: Handle<naga::Type>| self.allocate_for(&self.shapes[ty.index()].clone());
        let arguments =
            function.arguments.iter().map(|it| allocate(it.ty)).collect::<Result<_>>()?;
        let result = function.result.as_ref().map_or(Ok(Slots::default()), |it| allocate(it.ty))?;
        let routine = Routine { start: self.code.ops.len(), arguments, result };
        let body = FunctionBuilder {
            allows_out_of_bounds: self.allows(function, "out_of_bounds"),
            allows_races: self.allows(function, "race"),
            out: self,
            function,
            info,
            routine: routine.clone(),
            values: vec![None; function.expressions.len()],
            locals: Vec::new(),
            frames: Vec::new(),
            debug: debug_info::DebugInfo::new(global_symbols),
            span: Span::UNDEFINED,
        };
        body.lower().map(|()| routine)
    }
}

impl<'a> FunctionBuilder<'a, '_> {
    fn unsupported(&self, construct: impl Into<String>) -> Failure {
        self.out.unsupported(self.span, construct)
    }

    /// Returns the operator's function, or an error if it does not exist for the operands' type.
    fn require(&self, map: Option<Map>, operator: impl std::fmt::Debug) -> Result<Map> {
        map.ok_or_else(|| self.unsupported(format!("`{operator:?}` on this type")))
    }

    fn inner(&self, handle: Handle<Expression>) -> &'a TypeInner {
        self.info[handle].ty.inner_with(&self.out.module.types)
    }

    fn shape(&self, handle: Handle<Expression>) -> Arc<Shape> {
        match self.info[handle].ty.handle() {
            Some(ty) => self.out.shapes[ty.index()].clone(),
            None => Shape::of(self.inner(handle), &self.out.shapes),
        }
    }

    fn kind(&self, handle: Handle<Expression>) -> Result<ScalarType> {
        self.shape(handle).kind().ok_or_else(|| self.unsupported("arithmetic on this type"))
    }

    fn site(&mut self, path: Path) -> SiteId {
        let place = self.out.origin.place(self.span);
        self.out.code.sites.push(Site { place, path, allows_races: self.allows_races });
        self.out.code.sites.len() as SiteId - 1
    }
}
