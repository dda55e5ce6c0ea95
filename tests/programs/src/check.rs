//! The rules that a compiler applies even to code that never runs.
//!
//! Types, aliasing and the order of side effects are not checked: the generator gets them right,
//! and no edit of the shrinker can spoil them.

use crate::{
    Language, Program,
    ast::{Class, Expr, Kind, LoopForm, Stmt},
    eval::Machine,
    layout,
    ops::{Op, require},
};

/// The jumps that may be made from some place.
#[derive(Clone, Copy)]
pub struct Jumps {
    pub can_break: bool,
    pub can_continue: bool,
    pub can_return: bool,
}

impl Jumps {
    pub const NONE: Self = Self { can_break: false, can_continue: false, can_return: false };
    pub const FUNCTION: Self = Self { can_return: true, ..Self::NONE };

    pub fn in_switch(self) -> Self {
        Self { can_break: true, ..self }
    }

    pub fn in_loop(self) -> Self {
        Self { can_break: true, can_continue: true, ..self }
    }
}

struct Checker<'a> {
    program: &'a Program,
    constants: Machine<'a>,
    /// The variables in scope, innermost last, and whether each may be used.
    scope: Vec<(usize, bool)>,
}

/// Returns `None` if a compiler may refuse the program.
pub fn program(program: &Program) -> Option<()> {
    let mut checker = Checker { program, constants: Machine::new(program)?, scope: Vec::new() };
    checker.constants.semantics.is_constant = true;
    for global in &program.globals {
        let variable = &program.variables[global.id];
        require(layout::is_allowed(program, variable.class, &variable.ty))?;
        checker.scope.push((global.id, true));
    }
    for function in &program.functions {
        let returns = matches!(function.body.last(), Some(Stmt::Return(_)));
        require(returns || function.result.is_none())?;
        checker.block(&function.parameters, &function.body, Jumps::FUNCTION)?;
    }
    checker.block(&[], &program.main, Jumps::FUNCTION)
}

impl Checker<'_> {
    /// `declared` are parameters or a counter, which share the block's scope.
    fn block(&mut self, declared: &[usize], block: &[Stmt], jumps: Jumps) -> Option<()> {
        let start = self.scope.len();
        self.enter(declared, block, jumps)?;
        self.scope.truncate(start);
        Some(())
    }

    /// Checks a block, and leaves its variables in scope.
    fn enter(&mut self, declared: &[usize], block: &[Stmt], jumps: Jumps) -> Option<()> {
        let start = self.scope.len();
        self.scope.extend(declared.iter().map(|&id| (id, true)));
        for (index, stmt) in block.iter().enumerate() {
            require(!stmt.is_jump() || index + 1 == block.len())?;
            self.stmt(stmt, start, jumps)?;
        }
        Some(())
    }

    fn resolve(&self, id: usize) -> Option<usize> {
        let name = |id: usize| &self.program.variables[id].name;
        self.scope.iter().rposition(|&(other, _)| name(other) == name(id))
    }

    fn stmt(&mut self, stmt: &Stmt, scope_start: usize, jumps: Jumps) -> Option<()> {
        match stmt {
            Stmt::Declare(id, value) => {
                require(self.resolve(*id).is_none_or(|earlier| earlier < scope_start))?;
                // In HLSL a variable is already in scope in its own initialiser.
                let is_hlsl = self.program.language == Language::Hlsl;
                self.scope.extend(is_hlsl.then_some((*id, false)));
                value.iter().try_for_each(|value| self.initialiser(value))?;
                self.scope.push((*id, true));
                Some(())
            }
            Stmt::Assign(target, op, value) => {
                self.expr(target)?;
                self.expr(value)?;
                op.map_or(Some(()), |op| self.operands(op, &[target.clone(), value.clone()]))
            }
            Stmt::Increment(target, _) => self.expr(target),
            Stmt::Call(_, args) => args.iter().try_for_each(|arg| self.expr(arg)),
            Stmt::Scope(body) => self.block(&[], body, jumps),
            Stmt::If(condition, accept, reject) => {
                self.expr(condition)?;
                self.block(&[], accept, jumps)?;
                self.block(&[], reject, jumps)
            }
            Stmt::Switch(selector, cases) => {
                self.expr(selector)?;
                let has_default = cases.iter().any(|case| case.selectors.contains(&None));
                require(has_default || self.program.language != Language::Wgsl)?;
                require(!cases.last()?.falls_through)?;
                cases.iter().try_for_each(|case| self.block(&[], &case.body, jumps.in_switch()))
            }
            Stmt::Loop(it) if it.form == LoopForm::Continuing => {
                let start = self.scope.len();
                self.enter(&[it.counter], &it.body, jumps.in_loop())?;
                // A `continue` may skip any declaration but those that open the body.
                let opening = it.body.iter().take_while(|stmt| matches!(stmt, Stmt::Declare(..)));
                self.scope[start + 1 + opening.count()..].iter_mut().for_each(|v| v.1 = false);
                self.enter(&[], &it.continuing, Jumps::NONE)?;
                self.expr(&it.limit)?;
                self.scope.truncate(start);
                Some(())
            }
            Stmt::Loop(it) => {
                self.expr(&it.limit)?;
                self.block(&[it.counter], &it.body, jumps.in_loop())
            }
            Stmt::Break => require(jumps.can_break),
            Stmt::Continue => require(jumps.can_continue),
            Stmt::Return(value) => {
                require(jumps.can_return)?;
                value.iter().try_for_each(|value| self.expr(value))
            }
        }
    }

    /// HLSL constructs arrays and structs only here.
    fn initialiser(&mut self, expr: &Expr) -> Option<()> {
        if expr.kind == Kind::Construct && expr.ty.is_aggregate() {
            return expr.args.iter().try_for_each(|arg| self.initialiser(arg));
        }
        self.expr(expr)
    }

    fn expr(&mut self, expr: &Expr) -> Option<()> {
        expr.args.iter().try_for_each(|arg| self.expr(arg))?;
        match expr.kind {
            Kind::Variable(id) => require(self.scope[self.resolve(id)?] == (id, true)),
            Kind::Construct => {
                require(!expr.ty.is_aggregate() || self.program.language != Language::Hlsl)
            }
            Kind::Index => {
                let len = expr.args[0].ty.parts().len();
                require(self.constant(&expr.args[1]).is_none_or(|index| (index[0] as usize) < len))
            }
            Kind::Op(_) if self.is_constant(expr) => self.constants.value(expr).map(drop),
            Kind::Op(op) => self.operands(op, &expr.args),
            _ => Some(()),
        }
    }

    /// Some operands are refused if they are constant, whatever the others are.
    fn operands(&mut self, op: Op, args: &[Expr]) -> Option<()> {
        let limited = match op {
            Op::Div | Op::Rem | Op::Shl | Op::Shr => 1,
            Op::Clamp | Op::ExtractBits | Op::InsertBits => 2,
            _ => return Some(()),
        };
        let (free, limited) = args.split_at(args.len() - limited);
        // naga also refuses a vector of counts of which only some are constant, if those are too large.
        if matches!(op, Op::Shl | Op::Shr) && limited[0].kind == Kind::Construct {
            let counts = limited[0].args.iter().filter_map(|count| self.constant(count));
            require(counts.flatten().all(|count| count < 32))?;
        }
        if !limited.iter().all(|arg| self.is_constant(arg)) {
            return Some(());
        }
        let zeros = free.iter().map(|arg| Expr::splat(&arg.ty, 0));
        let operands: Vec<_> = zeros.chain(limited.iter().cloned()).collect();
        let ty = &args.iter().take(2).max_by_key(|arg| arg.ty.words())?.ty;
        self.constants.value(&Expr::op(ty, op, operands)).map(drop)
    }

    fn constant(&mut self, expr: &Expr) -> Option<Vec<u32>> {
        require(self.is_constant(expr))?;
        self.constants.value(expr)
    }

    fn is_constant(&self, expr: &Expr) -> bool {
        match expr.kind {
            Kind::Variable(id) => self.program.variables[id].class == Class::Const,
            Kind::Call(_) => false,
            _ => expr.args.iter().all(|arg| self.is_constant(arg)),
        }
    }
}
