//! Lowers indexing, loads, stores and atomics.

use std::sync::Arc;

use naga::{
    AddressSpace, AtomicFunction, BinaryOperator, Expression, Handle, MathFunction, TypeInner,
};

use super::{FunctionBuilder, Slots, functions::componentwise};
use crate::{
    code::{BoundsPolicy, CheckedIndex, MemoryOperand, Op, POISON, Path, PathSegment, Slot, Space},
    fault::Result,
    scalar::{self, Map, ScalarType, map},
    shape::Shape,
};

impl FunctionBuilder<'_, '_> {
    /// A pointer's address space and the shape of its pointee. For any other value, `None` and its
    /// own shape.
    pub(super) fn target(&self, handle: Handle<Expression>) -> Result<(Option<Space>, Arc<Shape>)> {
        let shapes = &self.out.shapes;
        let (space, shape) = match *self.inner(handle) {
            TypeInner::Pointer { base, space } => (space, shapes[base.index()].clone()),
            TypeInner::ValuePointer { size, scalar, space } => {
                let inner = size
                    .map_or(TypeInner::Scalar(scalar), |size| TypeInner::Vector { size, scalar });
                (space, Shape::of(&inner, shapes))
            }
            _ => return Ok((None, self.shape(handle))),
        };
        let space = match (space, self.function.originating_global(handle)) {
            (AddressSpace::Function | AddressSpace::Private, _) => Space::Private,
            (AddressSpace::WorkGroup, _) => Space::Shared,
            (_, Some(global)) => Space::Buffer(self.out.globals[global.index()].1),
            (_, None) => return Err(self.unsupported("a pointer into a buffer as an argument")),
        };
        Ok((Some(space), shape))
    }

    /// The access path by which a report names an expression. It is empty for a value with no name.
    pub(super) fn path(&self, handle: Handle<Expression>) -> Path {
        let function = self.function;
        let named = |name: Option<&String>| {
            name.map(|name| PathSegment::Text(self.out.origin.spell(name))).into_iter().collect()
        };
        let (base, last) = match function.expressions[handle] {
            Expression::GlobalVariable(it) => {
                return named(self.out.module.global_variables[it].name.as_ref());
            }
            Expression::LocalVariable(it) => {
                return named(function.local_variables[it].name.as_ref());
            }
            Expression::FunctionArgument(it) => {
                return named(function.arguments[it as usize].name.as_ref());
            }
            Expression::Constant(it) => return named(self.out.module.constants[it].name.as_ref()),
            Expression::Access { base, index } => {
                let known = self.values[index.index()].as_ref().zip(self.kind(index).ok());
                (
                    base,
                    known.map_or(PathSegment::Text("[]".into()), |(slots, kind)| {
                        PathSegment::Index(slots[0], kind)
                    }),
                )
            }
            Expression::AccessIndex { base, index } => {
                let text = match self.target(base).ok().as_ref().map(|(_, shape)| &**shape) {
                    Some(Shape::Struct { members, .. }) => {
                        format!(".{}", members[index as usize].name)
                    }
                    _ => format!("[{index}]"),
                };
                (base, PathSegment::Text(text))
            }
            _ => return named(function.named_expressions.get(&handle)),
        };
        let mut path = self.path(base);
        // GLSL's blocks often have no name.
        match last {
            PathSegment::Text(text) if path.is_empty() => {
                path.push(PathSegment::Text(text.replace('.', "")))
            }
            last => path.push(last),
        }
        path
    }

    /// Converts an offset, given both in scalars and in bytes, to the unit of `space`.
    fn distance(&self, space: Space, scalars: u64, bytes: u32) -> u64 {
        match space {
            Space::Private => scalars * u64::from(self.out.code.lanes),
            Space::Shared => scalars,
            Space::Buffer(_) => bytes.into(),
        }
    }

    /// Adds a constant offset to a pointer. A poisoned pointer stays as it is.
    fn advance(&mut self, pointer: Slot, by: u64) -> Slots {
        let slot = match self.out.constant_bits.get(&pointer) {
            Some(&known) => self.out.constant(known + by),
            None if by == 0 => pointer,
            None => {
                let add = map!(|pointer: u64, by: u64| if pointer < POISON {
                    pointer + by
                } else {
                    pointer
                });
                let by = self.out.constant(by);
                self.out.map(add, ScalarType::U64, &[pointer, by])
            }
        };
        [slot].into()
    }

    pub(super) fn runtime_length(&self, array: Handle<Expression>) -> Result<Slot> {
        let found = match self.target(array)?.0 {
            Some(Space::Buffer(resource)) => self.out.code.resources[resource].array,
            _ => None,
        };
        found.map(|(slot, ..)| slot).ok_or_else(|| self.unsupported("an array with no length"))
    }

    pub(super) fn member(&mut self, base: Handle<Expression>, index: u32) -> Result<Slots> {
        let ((space, shape), slots) = (self.target(base)?, self.value(base)?);
        let Shape::Struct { members, .. } = &*shape else {
            let index = self.out.constant(index.into());
            return self.element(base, index, ScalarType::U32);
        };
        let member = &members[index as usize];
        Ok(match space {
            Some(space) => {
                self.advance(slots[0], self.distance(space, member.first, member.offset))
            }
            None => slots[member.first as usize..][..member.shape.count() as usize].into(),
        })
    }

    pub(super) fn element(
        &mut self,
        base: Handle<Expression>,
        index: Slot,
        kind: ScalarType,
    ) -> Result<Slots> {
        let ((space, shape), slots) = (self.target(base)?, self.value(base)?);
        let Shape::List { ref item, len, stride, .. } = *shape else {
            return Err(self.unsupported("an index into this type"));
        };
        let width = item.count();
        let stride = space.map_or(width, |space| self.distance(space, width, stride));
        let known = self.out.constant_bits.get(&index).copied();
        if let Some(index) = known.filter(|&index| index < len.unwrap_or(0).into()) {
            return Ok(match space {
                Some(_) => self.advance(slots[0], index * stride),
                None => slots[(index * width) as usize..][..width as usize].into(),
            });
        }
        let len = match len {
            Some(len) => self.out.constant(len.into()),
            None => self.runtime_length(base)?,
        };
        // Where the shader allows the index to be out of bounds, it behaves as on the other back
        // ends.
        let policy = match space {
            _ if !self.allows_out_of_bounds => BoundsPolicy::Report,
            Some(Space::Buffer(_)) => BoundsPolicy::Skip,
            _ => BoundsPolicy::Clamp,
        };
        let by = CheckedIndex { index, kind, len, policy, site: self.site(self.path(base)) };
        let result = self.out.allocate(if space.is_some() { 1 } else { width as usize });
        self.out.push(match space {
            Some(_) => Op::Index { base: slots[0], stride: stride as u32, by, to: result[0] },
            None => Op::Extract { from: slots[..].into(), width: width as u32, by, to: result[0] },
        });
        Ok(result)
    }

    fn memory_operand(&mut self, handle: Handle<Expression>) -> Result<MemoryOperand> {
        let (space, shape) = self.target(handle)?;
        let space = space.ok_or_else(|| self.unsupported("a use of a value as a pointer"))?;
        let mut parts = Vec::with_capacity(self.out.count(&shape)?);
        shape.flatten(0, &mut parts);
        for (index, (offset, kind)) in (0..).zip(&mut parts) {
            *offset = self.distance(space, index, *offset) as u32;
            self.out.code.has_halves |= *kind == ScalarType::F16;
        }
        let is_atomic = self.inner(handle).is_atomic_pointer(&self.out.module.types);
        let site = if space == Space::Private { 0 } else { self.site(self.path(handle)) };
        Ok(MemoryOperand {
            pointer: self.scalar(handle)?,
            space,
            parts: parts.into(),
            is_atomic,
            site,
        })
    }

    /// The registers that a pointer reaches, if they are the same for all invocations.
    fn registers_of(&self, operand: &MemoryOperand) -> Option<Slots> {
        let first = self
            .out
            .constant_bits
            .get(&operand.pointer)
            .filter(|_| operand.space == Space::Private)?;
        Some(operand.parts.iter().map(|&(offset, _)| (first + u64::from(offset)) as Slot).collect())
    }

    pub(super) fn load(&mut self, pointer: Handle<Expression>) -> Result<Slots> {
        let operand = self.memory_operand(pointer)?;
        let result = self.out.allocate(operand.parts.len());
        match self.registers_of(&operand) {
            Some(from) => self.out.copy(&from, &result),
            None => _ = self.out.push(Op::Load { operand, to: result[0] }),
        }
        Ok(result)
    }

    pub(super) fn store(&mut self, pointer: Handle<Expression>, from: &[Slot]) -> Result {
        let operand = self.memory_operand(pointer)?;
        match self.registers_of(&operand) {
            Some(to) => self.out.copy(from, &to),
            None => _ = self.out.push(Op::Store { operand, from: from.into() }),
        }
        Ok(())
    }

    /// The function that computes an atomic's new value from the old value and the operand.
    pub(super) fn update(&self, fun: AtomicFunction, kind: ScalarType) -> Result<Map> {
        let operator = |op| scalar::binary(op, kind);
        let map = match fun {
            AtomicFunction::Add => operator(BinaryOperator::Add),
            AtomicFunction::Subtract => operator(BinaryOperator::Subtract),
            AtomicFunction::And => operator(BinaryOperator::And),
            AtomicFunction::ExclusiveOr => operator(BinaryOperator::ExclusiveOr),
            AtomicFunction::InclusiveOr => operator(BinaryOperator::InclusiveOr),
            AtomicFunction::Min => componentwise(MathFunction::Min, kind),
            AtomicFunction::Max => componentwise(MathFunction::Max, kind),
            AtomicFunction::Exchange { .. } => Some(map!(|_: u64, new: u64| new)),
        };
        self.require(map, fun)
    }

    /// Gives the old value, and for a comparison whether it was equal.
    pub(super) fn atomic(
        &mut self,
        pointer: Handle<Expression>,
        fun: AtomicFunction,
        value: Handle<Expression>,
    ) -> Result<Slots> {
        let compare = match fun {
            AtomicFunction::Exchange { compare: Some(compare) } => Some(self.scalar(compare)?),
            _ => None,
        };
        let (operand, update) =
            (self.memory_operand(pointer)?, self.update(fun, self.kind(value)?)?);
        let (value, result) = (self.scalar(value)?, self.out.allocate(2));
        self.out.push(Op::Atomic { operand, update, value, compare, to: result[0] });
        Ok(result[..=usize::from(compare.is_some())].into())
    }
}
