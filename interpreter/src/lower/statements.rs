//! Lowers statements, and turns structured control flow into operations on mask frames.

use naga::{Barrier, Block, Expression, Handle, Range, Statement as S, SwitchCase, SwitchValue};

use super::{FunctionBuilder, Slots, expressions::variant};
use crate::{
    code::{Op, Path, PathSegment},
    fault::Result,
    scalar::Bits,
};

/// The statement that exits to a mask frame.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Exit {
    Return,
    Break,
    Continue,
    None,
}

impl FunctionBuilder<'_, '_> {
    pub(super) fn lower(mut self) -> Result {
        for (_, local) in self.function.local_variables.iter() {
            let shape = self.out.shapes[local.ty.index()].clone();
            let slots = self.out.allocate_for(&shape)?;
            let value = match local.init {
                Some(init) => self.value(init)?,
                None => self.out.zeros(&shape)?,
            };
            self.out.copy(&value, &slots);
            self.locals.push(slots);
        }
        self.declare_variables()?;
        let function = self.function;
        self.framed(Op::PushFrame, Exit::Return, |body| body.block(&function.body))?;
        self.out.push(Op::Return);
        Ok(())
    }

    fn framed(&mut self, open: Op, exit: Exit, inside: impl FnOnce(&mut Self) -> Result) -> Result {
        self.out.push(open);
        self.frames.push(exit);
        inside(self)?;
        self.frames.pop();
        self.out.push(Op::Reconverge);
        Ok(())
    }

    fn leave(&mut self, exit: Exit) -> Result {
        let depth = self.frames.iter().rev().position(|&frame| frame == exit);
        let depth = depth.ok_or_else(|| self.unsupported("a jump out of no loop"))?;
        self.out.push(Op::Suspend(depth));
        Ok(())
    }

    fn block(&mut self, block: &Block) -> Result {
        let scope = self.debug.scope.len();
        self.statements(block)?;
        self.debug.scope.truncate(scope);
        Ok(())
    }

    /// Unlike `block`, this leaves the names that the statements declare in scope.
    fn statements(&mut self, block: &Block) -> Result {
        for (index, (statement, &span)) in block.span_iter().enumerate() {
            self.span = span;
            match statement {
                S::Emit(range) => self.emit_all(range.clone(), block.get(index + 1))?,
                _ => self.statement(statement)?,
            }
        }
        self.end_line();
        Ok(())
    }

    fn emit_all(&mut self, range: Range<Expression>, next: Option<&S>) -> Result {
        let function = self.function;
        for handle in range.clone() {
            let own = function.expressions.get_span(handle);
            self.span = if own.is_defined() { own } else { self.span };
            self.start_line();
            self.emit(handle)?;
            if self.out.settings.checks_finite {
                let mut later = range.clone().skip_while(|&other| other != handle);
                let destination =
                    match (later.find_map(|it| function.named_expressions.get(&it)), next) {
                        (Some(name), _) => vec![PathSegment::Text(self.out.origin.spell(name))],
                        (None, Some(&S::Store { pointer, .. })) => self.path(pointer),
                        _ => Path::new(),
                    };
                self.check_finite(handle, &destination)?;
            }
            self.trace_named(handle)?;
        }
        self.out.check_size()
    }

    fn set_result(&mut self, result: Option<Handle<Expression>>, slots: Slots) -> Result {
        let Some(result) = result else { return Ok(()) };
        self.values[result.index()] = Some(slots);
        self.trace_named(result)
    }

    fn barrier(&mut self, classes: Barrier) {
        let site = self.site(Path::new());
        self.out.push(Op::Barrier(classes, site));
    }

    fn statement(&mut self, statement: &S) -> Result {
        self.start_line();
        match *statement {
            S::Block(ref block) => self.block(block)?,
            S::If { condition, ref accept, ref reject } => {
                self.trace_branch(Some(("condition", condition)))?;
                self.branch(condition, |body| body.block(accept), reject)?;
            }
            S::Switch { selector, ref cases } => {
                self.trace_branch(Some(("selector", selector)))?;
                self.framed(Op::PushFrame, Exit::Break, |body| body.switch(selector, cases))?;
            }
            S::Loop { ref body, ref continuing, break_if } => {
                self.repeat(body, continuing, break_if)?
            }
            // The condition before a `break` has already traced this line.
            S::Break => self.end_line().leave(Exit::Break)?,
            S::Continue => self.trace_branch(None)?.leave(Exit::Continue)?,
            S::Return { value } => {
                if let Some(value) = value {
                    let from = self.value(value)?;
                    self.out.copy(&from, &self.routine.result);
                }
                self.trace_branch(value.map(|value| ("result", value)))?.leave(Exit::Return)?;
            }
            S::ControlBarrier(classes) => self.trace_line().barrier(classes),
            S::MemoryBarrier(classes) => _ = self.out.push(Op::Fence(classes)),
            S::WorkGroupUniformLoad { pointer, result } => {
                self.barrier(Barrier::WORK_GROUP);
                let value = self.load(pointer)?;
                self.barrier(Barrier::WORK_GROUP);
                self.set_result(Some(result), value)?;
            }
            S::Store { pointer, value } => {
                let from = self.value(value)?;
                self.store(pointer, &from)?;
                self.trace_change(self.path(pointer), value)?;
            }
            S::Atomic { pointer, fun, value, result } => {
                let old = self.atomic(pointer, fun, value)?;
                self.trace_line().set_result(result, old)?;
            }
            S::ImageStore { image, coordinate, array_index, value } => {
                let (texel, from) =
                    (self.texel(image, coordinate, array_index, None)?, self.value(value)?);
                self.out.push(Op::TexelStore { texel, from: from[..].into() });
                self.trace_change(self.path(image), value)?;
            }
            S::ImageAtomic { image, coordinate, array_index, fun, value } => {
                let texel = self.texel(image, coordinate, array_index, None)?;
                let (update, value) = (self.update(fun, self.kind(value)?)?, self.scalar(value)?);
                self.trace_line().out.push(Op::TexelAtomic { texel, update, value });
            }
            S::Call { function, ref arguments, result } => {
                let routine = self.out.routines[function.index()].clone();
                for (&argument, to) in arguments.iter().zip(&routine.arguments) {
                    let from = self.value(argument)?;
                    self.out.copy(&from, to);
                }
                self.out.push(Op::Call(routine.start));
                let returned = self.out.allocate(routine.result.len());
                self.out.copy(&routine.result, &returned);
                self.trace_line().set_result(result, returned)?;
            }
            S::SubgroupBallot { result, predicate } => {
                self.ballot(predicate).and_then(|votes| self.set_result(Some(result), votes))?;
            }
            S::SubgroupGather { mode, argument, result } => {
                self.gather(mode, argument)
                    .and_then(|value| self.set_result(Some(result), value))?;
            }
            S::SubgroupCollectiveOperation { op, collective_op, argument, result } => {
                let value = self.collective(op, collective_op, argument)?;
                self.set_result(Some(result), value)?;
            }
            ref other => return Err(self.unsupported(variant(other))),
        }
        Ok(())
    }

    fn branch(
        &mut self,
        condition: Handle<Expression>,
        accept: impl FnOnce(&mut Self) -> Result,
        reject: &Block,
    ) -> Result {
        let (condition, start) = (self.scalar(condition)?, self.out.code.ops.len());
        // The jumps are filled in once their ends are known.
        self.framed(Op::PushFrame, Exit::None, |body| {
            accept(body)?;
            let otherwise = body.out.code.ops.len();
            body.out.code.ops[start] = Op::If { condition, otherwise };
            if !reject.is_empty() {
                body.out.push(Op::PushFrame);
                body.block(reject)?;
                body.out.code.ops[otherwise] = Op::Else { end: body.out.code.ops.len() };
            }
            Ok(())
        })
    }

    fn switch(&mut self, selector: Handle<Expression>, cases: &[SwitchCase]) -> Result {
        let selector = self.scalar(selector)?;
        let bits = |case: &SwitchCase| match case.value {
            SwitchValue::I32(value) => Some(value.bits()),
            SwitchValue::U32(value) => Some(value.bits()),
            SwitchValue::Default => None,
        };
        self.framed(Op::PushFrame, Exit::None, |body| {
            body.out.push(Op::Suspend(0));
            for case in cases {
                let values = bits(case)
                    .map_or_else(|| cases.iter().filter_map(bits).collect(), |it| [it].into());
                body.out.push(Op::Case { selector, values, is_among: bits(case).is_some() });
                body.block(&case.body)?;
                if !case.fall_through {
                    body.leave(Exit::Break)?;
                }
            }
            Ok(())
        })
    }

    fn repeat(
        &mut self,
        inside: &Block,
        continuing: &Block,
        break_if: Option<Handle<Expression>>,
    ) -> Result {
        let counter =
            continuing.iter().chain(inside.iter()).find_map(|statement| match *statement {
                S::Store { pointer, .. } => Some(self.path(pointer)).filter(|path| path.len() == 1),
                _ => None,
            });
        let (site, scope) =
            (self.end_line().site(counter.unwrap_or_default()), self.debug.scope.len());
        self.framed(Op::PushLoopFrame(site), Exit::Break, |body| {
            let start = body.out.code.ops.len();
            body.framed(Op::PushFrame, Exit::Continue, |body| body.statements(inside))?;
            body.statements(continuing)?;
            if let Some(condition) = break_if {
                body.branch(condition, |body| body.leave(Exit::Break), &Block::new())?;
            }
            body.out.push(Op::LoopBack { start });
            Ok(())
        })?;
        self.debug.scope.truncate(scope);
        Ok(())
    }
}
