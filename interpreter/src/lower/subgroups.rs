//! Lowers subgroup operations.

use naga::{
    BinaryOperator, CollectiveOperation, Direction, Expression, GatherMode, Handle, MathFunction,
    SubgroupOperation,
};

use super::{FunctionBuilder, Slots, functions::componentwise};
use crate::{code::Op, fault::Result, scalar};

impl FunctionBuilder<'_, '_> {
    pub(super) fn ballot(&mut self, predicate: Option<Handle<Expression>>) -> Result<Slots> {
        let (predicate, result) = (self.scalar_or(predicate, 1)?, self.out.allocate(4));
        self.out.push(Op::Ballot { predicate, to: result[0] });
        Ok(result)
    }

    pub(super) fn gather(
        &mut self,
        mode: GatherMode,
        argument: Handle<Expression>,
    ) -> Result<Slots> {
        let (source, operand): (fn(u32, u32, u32) -> u32, _) = match mode {
            GatherMode::BroadcastFirst => (|_, first, _| first, None),
            GatherMode::Broadcast(id) | GatherMode::Shuffle(id) => (|_, _, id| id, Some(id)),
            GatherMode::ShuffleDown(by) => (|own, _, by| own.saturating_add(by), Some(by)),
            GatherMode::ShuffleUp(by) => {
                (|own, _, by| own.checked_sub(by).unwrap_or(u32::MAX), Some(by))
            }
            GatherMode::ShuffleXor(mask) => (|own, _, mask| own ^ mask, Some(mask)),
            GatherMode::QuadBroadcast(id) => (|own, _, id| own & !3 | id & 3, Some(id)),
            GatherMode::QuadSwap(Direction::X) => (|own, _, _| own ^ 1, None),
            GatherMode::QuadSwap(Direction::Y) => (|own, _, _| own ^ 2, None),
            GatherMode::QuadSwap(Direction::Diagonal) => (|own, _, _| own ^ 3, None),
        };
        let (operand, from) = (self.scalar_or(operand, 0)?, self.value(argument)?);
        let result = self.out.allocate(from.len());
        self.out.push(Op::Shuffle { source, operand, from: from[..].into(), to: result[0] });
        Ok(result)
    }

    pub(super) fn collective(
        &mut self,
        op: SubgroupOperation,
        scope: CollectiveOperation,
        argument: Handle<Expression>,
    ) -> Result<Slots> {
        let (kind, from) = (self.kind(argument)?, self.value(argument)?);
        let operator = |op| scalar::binary(op, kind);
        let combine = match op {
            SubgroupOperation::All | SubgroupOperation::And => operator(BinaryOperator::And),
            SubgroupOperation::Any | SubgroupOperation::Or => operator(BinaryOperator::InclusiveOr),
            SubgroupOperation::Xor => operator(BinaryOperator::ExclusiveOr),
            SubgroupOperation::Add => operator(BinaryOperator::Add),
            SubgroupOperation::Mul => operator(BinaryOperator::Multiply),
            SubgroupOperation::Min => componentwise(MathFunction::Min, kind),
            SubgroupOperation::Max => componentwise(MathFunction::Max, kind),
        };
        // Only sums and products have scans.
        let identity = kind.number((op == SubgroupOperation::Mul).into());
        let (combine, result) = (self.require(combine, op)?, self.out.allocate(from.len()));
        for (&from, &to) in from.iter().zip(&*result) {
            self.out.push(Op::Collective { combine, identity, scope, from, to });
        }
        Ok(result)
    }
}
