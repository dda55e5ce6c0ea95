//! Random statements.

use super::{Generator, access::Access, expr::convert};
use crate::{
    IO_LEN,
    Language::{Glsl, Hlsl, Wgsl},
    ast::{Block, Case, Class, Expr, Kind, Loop, LoopForm, Stmt},
    check::Jumps,
    ops::Op,
    types::{Scalar, Type},
};

impl Generator {
    /// A statement with at most `depth` levels of blocks, and any that it needs beside it.
    pub(super) fn stmt(&mut self, depth: usize, jumps: Jumps) -> Block {
        let stmt = match self.below(if depth == 0 { 9 } else { 19 }) {
            0 | 1 => Some(self.declaration()),
            2 if !self.program.functions.is_empty() => {
                let callee = self.below(self.program.functions.len());
                return self.call_stmt(callee).unwrap_or_default();
            }
            3 if self.is(Wgsl) => return self.pointer().unwrap_or_default(),
            4 => self.try_pick(&self.visible()[1..]).and_then(|id| self.observe(id)),
            9 | 10 => {
                let (condition, accept) = (self.expr(&Type::BOOL, 2), self.branch(depth, jumps));
                let reject = if self.one_in(2) { self.branch(depth, jumps) } else { Vec::new() };
                Some(Stmt::If(condition, accept, reject))
            }
            11 | 12 => Some(self.switch(depth, jumps)),
            13..=16 => Some(self.repeat(depth, jumps)),
            17 => Some(Stmt::Scope(self.scoped(|it| it.body(depth, jumps)))),
            _ => self.try_pick(&self.writable()).and_then(|id| self.assignment(id)),
        };
        stmt.into_iter().collect()
    }

    fn scoped<T>(&mut self, generate: impl FnOnce(&mut Self) -> T) -> T {
        let start = self.scope.len();
        let result = generate(self);
        self.scope.truncate(start);
        result
    }

    /// The statements of a block within one of `depth`. Its variables stay in scope.
    fn body(&mut self, depth: usize, jumps: Jumps) -> Block {
        let (start, mut block) = (self.scope.len(), Vec::new());
        if self.one_in(2) {
            let mut outer = self.visible();
            outer.retain(|&id| self.program.variables[id].name.starts_with(['v', 'g']));
            block.push(self.declaration());
            let id = self.scope[start];
            if let Some(shadowed) = self.try_pick(&outer).filter(|_| self.one_in(3)) {
                self.program.variables[id].name = self.program.variables[shadowed].name.clone();
            }
            // A variable that keeps its value from the last round of a loop shows in this way.
            if self.program.variables[id].class == Class::Var {
                block.extend(self.assignment(id));
            }
        }
        if (jumps.can_break || jumps.can_return) && self.one_in(3) {
            block.push(Stmt::If(self.expr(&Type::BOOL, 1), self.jump(jumps), Vec::new()));
        }
        block.extend(self.stmt(depth - 1, jumps));
        for index in start..self.scope.len() {
            block.extend(self.observe(self.scope[index]));
        }
        block
    }

    /// A block that runs under a condition, and so may end in a jump.
    fn branch(&mut self, depth: usize, jumps: Jumps) -> Block {
        self.scoped(|it| {
            let mut block = if it.one_in(2) { it.body(depth, jumps) } else { it.stmt(0, jumps) };
            if it.one_in(3) {
                block.extend(it.jump(jumps));
            }
            block
        })
    }

    fn jump(&mut self, jumps: Jumps) -> Block {
        match self.below(3) {
            0 | 1 if jumps.can_continue && !self.one_in(3) => vec![Stmt::Continue],
            2 if jumps.can_return => self.scoped(Self::exit),
            _ if jumps.can_break => vec![Stmt::Break],
            _ if jumps.can_return => self.scoped(Self::exit),
            _ => Vec::new(),
        }
    }

    /// Returns from the current function.
    pub(super) fn exit(&mut self) -> Block {
        match self.result.clone() {
            Some(ty) if ty.is_aggregate() && self.one_in(2) => {
                let value = self.construct(&ty, 1);
                let id = self.variable(Class::Var, ty);
                vec![Stmt::Declare(id, Some(value)), Stmt::Return(Some(self.program.variable(id)))]
            }
            result => vec![Stmt::Return(result.map(|ty| self.expr(&ty, 2)))],
        }
    }

    pub(super) fn declaration(&mut self) -> Stmt {
        let (ty, class) = (self.ty(), self.pick(&[Class::Var, Class::Var, Class::Let]));
        let value = match self.below(6) {
            0 | 1 if class == Class::Var && self.is(Wgsl) => None,
            2 => Some(self.constant(&ty)),
            3 => Some(self.construct(&ty, 1)),
            _ => Some(self.expr(&ty, 2)),
        };
        Stmt::Declare(self.variable(class, ty), value)
    }

    /// A part of a variable to change. It is never the whole of `io`, whose length is not fixed.
    fn target(&mut self, id: usize, access: Access) -> Option<Expr> {
        let whole = self.program.variable(id);
        let is_io = self.program.variables[id].class == Class::Io;
        let ty = if is_io { Type::I32 } else { self.part_type(whole.ty.clone(), 3) };
        self.reaches(&whole.ty, &ty, access).then(|| self.descend(whole, &ty, access).reference())
    }

    /// Takes a pointer, and writes through it after a statement that may change its indices.
    fn pointer(&mut self) -> Option<Block> {
        let into = self.try_pick(&self.writable())?;
        let target = self.target(into, Access::Pointer)?;
        let id = self.variable(Class::Pointer(self.origin(into)), target.ty.clone());
        let mut block = vec![Stmt::Declare(id, Some(target))];
        block.extend(self.try_pick(&self.writable()).and_then(|other| self.assignment(other)));
        block.extend(self.assignment(id));
        Some(block)
    }

    pub(super) fn assignment(&mut self, id: usize) -> Option<Stmt> {
        let target = self.target(id, Access::Write)?;
        let ty = target.ty.clone();
        if ty.is_aggregate() || ty.scalar() == Scalar::Bool || self.one_in(3) {
            let value = self.expr(&ty, 2);
            // HLSL has no constructors for these.
            let is_refused = self.is(Hlsl) && ty.is_aggregate() && value.kind == Kind::Construct;
            return (!is_refused).then_some(Stmt::Assign(target, None, value));
        }
        if (!self.is(Wgsl) || ty == Type::I32 || ty == Type::U32) && self.one_in(6) {
            return Some(Stmt::Increment(target, self.pick(&[Op::Add, Op::Sub])));
        }
        let op = self.arithmetic_op(&ty);
        Some(Stmt::Assign(target, Some(op), self.right_operand(op, &ty, 1)))
    }

    /// Folds some numbers of a variable into `io`, so that a wrong one shows. A function that may
    /// not write there folds them into a variable of its own.
    pub(super) fn observe(&mut self, id: usize) -> Option<Stmt> {
        let target = if self.is_pure {
            self.path(self.writable(), &Type::I32, Access::Write)?
        } else {
            self.program.variable(0).part(IO_LEN / 2 + self.below(IO_LEN / 2))
        };
        let mut numbers = numbers(self.program.variable(id));
        while numbers.len() > 6 {
            numbers.remove(self.below(numbers.len()));
        }
        let sum = numbers.into_iter().fold(target.clone(), |sum, number| {
            let number = if number.ty == Type::F32 { number.with(Op::Mul, 4) } else { number };
            Expr::op(&Type::I32, Op::Add, [sum.with(Op::Mul, 31), convert(number, &Type::I32)])
        });
        Some(Stmt::Assign(target.reference(), None, sum))
    }

    /// Calls a function where every language defines when its side effects happen.
    pub(super) fn call_stmt(&mut self, callee: usize) -> Option<Block> {
        if self.is_pure && !self.pure_functions.contains(&callee) {
            return None;
        }
        let (start, mut block) = (self.scope.len(), Vec::new());
        let Some(args) = self.arguments(callee, Some(&mut block)) else {
            self.scope.truncate(start);
            return None;
        };
        let Some(ty) = self.program.function(callee).result.clone() else {
            block.push(Stmt::Call(callee, args));
            return Some(block);
        };
        let mut value = Expr::new(ty.clone(), Kind::Call(callee), args);
        if !self.is(Hlsl) && self.one_in(3) {
            let op = self.pick(&[Op::LogicalAnd, Op::LogicalOr]);
            let right = convert(self.pick(&numbers(value)), &Type::BOOL);
            value = Expr::op(&Type::BOOL, op, [self.expr(&Type::BOOL, 1), right]);
        } else if self.is(Glsl) && self.one_in(3) {
            value =
                Expr::op(&ty, Op::Ternary, [self.expr(&Type::BOOL, 1), value, self.expr(&ty, 0)]);
        }
        block.push(Stmt::Declare(self.variable(Class::Var, value.ty.clone()), Some(value)));
        Some(block)
    }

    fn switch(&mut self, depth: usize, jumps: Jumps) -> Stmt {
        let ty = self.pick(&[Type::I32, Type::U32]);
        let mut selector = self.expr(&ty, 1).with(Op::And, 3);
        let lowest = if ty == Type::I32 && self.one_in(2) { -1 } else { 0_i32 };
        if lowest < 0 {
            selector = selector.with(Op::Add, lowest);
        }
        let mut unused = Vec::from_iter((lowest..lowest + 4).map(|it| Some(it.cast_unsigned())));
        unused.remove(self.below(4));
        unused.extend((self.is(Wgsl) || !self.one_in(4)).then_some(None));
        let mut cases = Vec::new();
        while !unused.is_empty() {
            let count = self.pick(&[1, 1, 2]).min(unused.len());
            let selectors = (0..count).map(|_| unused.remove(self.below(unused.len()))).collect();
            let falls_through = !self.is(Wgsl) && !unused.is_empty() && self.one_in(4);
            let depth = if self.one_in(3) { depth } else { 1 };
            let body = self.branch(depth, jumps.in_switch());
            cases.push(Case { selectors, body, falls_through });
        }
        Stmt::Switch(selector, cases)
    }

    fn repeat(&mut self, depth: usize, jumps: Jumps) -> Stmt {
        let own = if self.is(Wgsl) { LoopForm::Continuing } else { LoopForm::DoWhile };
        let form = self.pick(&[LoopForm::For, LoopForm::While, own]);
        let limit = match self.below(2) {
            0 => Expr::splat(&Type::I32, self.rng.u8(2..5)),
            _ => self.index(4).with(Op::Add, 1),
        };
        self.scoped(|it| {
            let counter = it.variable(Class::Counter, Type::I32);
            let start = it.scope.len();
            let (body, mut continuing) = (it.body(depth, jumps.in_loop()), Vec::new());
            if form == LoopForm::Continuing {
                let opening = body.iter().take_while(|stmt| matches!(stmt, Stmt::Declare(..)));
                it.scope.truncate(start + opening.count());
                continuing = it.stmt(depth - 1, Jumps::NONE);
            }
            Stmt::Loop(Loop { form, counter, limit, body, continuing })
        })
    }
}

/// Each scalar in a value.
fn numbers(value: Expr) -> Vec<Expr> {
    match value.ty.parts().len() {
        0 => vec![value],
        len => (0..len).flat_map(|index| numbers(value.clone().part(index))).collect(),
    }
}
