//! Reduces a failing program to a few lines, by trying large edits before small ones.

use std::collections::HashSet;

use crate::{
    Program,
    ast::{Block, Expr, Kind, Stmt},
    types::Type,
};

/// A small program for which `fails` is still true. Each that it is asked about is well defined.
pub fn shrink(program: Program, fails: impl FnMut(&Program) -> bool) -> Program {
    let mut shrinker = Shrinker { tried: HashSet::from([program.text()]), program, fails };
    loop {
        let before = shrinker.program.text();
        shrinker.remove_stmts();
        shrinker.each(hoist);
        // Expressions are many, so they wait until the statements are few.
        if shrinker.program.text() == before {
            shrinker.each(remove_parameter);
            shrinker.each(simplify_expr);
            shrinker.each(remove_member);
        }
        if shrinker.program.text() == before {
            return shrinker.program;
        }
    }
}

struct Shrinker<F> {
    program: Program,
    fails: F,
    tried: HashSet<String>,
}

/// Counts down the edits that a pass could make, to the one that it is to make.
struct Countdown(Option<usize>);

impl Countdown {
    fn is_due(&mut self) -> bool {
        let is_due = self.0 == Some(0);
        self.0 = self.0.and_then(|left| left.checked_sub(1));
        is_due
    }
}

impl<F: FnMut(&Program) -> bool> Shrinker<F> {
    /// Offers each edit of a pass in turn, and keeps those that still fail.
    fn each(&mut self, pass: impl Fn(&mut Program, &mut Countdown)) {
        let mut index = 0;
        loop {
            let (mut candidate, mut countdown) = (self.program.clone(), Countdown(Some(index)));
            pass(&mut candidate, &mut countdown);
            if countdown.0.is_some() {
                return;
            }
            candidate.prune();
            if candidate.is_well_defined()
                && self.tried.insert(candidate.text())
                && (self.fails)(&candidate)
            {
                self.program = candidate;
            } else {
                index += 1;
            }
        }
    }

    /// Works backwards, because a declaration can go only after its uses.
    fn remove_stmts(&mut self) {
        for len in [16, 8, 4, 2, 1] {
            self.each(|program, countdown| {
                program.walk_blocks(&mut |block| {
                    let mut ends = (len..=block.len()).rev().step_by(len);
                    if let Some(end) = ends.find(|_| countdown.is_due()) {
                        block.drain(end - len..end);
                    }
                });
            });
        }
    }
}

/// Replaces a statement with a block from inside it, or removes a case of a switch.
fn hoist(program: &mut Program, countdown: &mut Countdown) {
    program.walk_blocks(&mut |block| {
        for index in 0..block.len() {
            let stmt = &mut block[index];
            let mut options: Vec<Block> = stmt.parts().1.into_iter().map(|it| it.clone()).collect();
            match stmt {
                Stmt::Loop(it) => {
                    let counter = Stmt::Declare(it.counter, Some(Expr::splat(&Type::I32, 0)));
                    options.push([vec![counter], it.body.clone()].concat());
                }
                Stmt::Switch(selector, cases) => options.extend((0..cases.len()).map(|removed| {
                    let kept = [&cases[..removed], &cases[removed + 1..]].concat();
                    vec![Stmt::Switch(selector.clone(), kept)]
                })),
                Stmt::Declare(_, Some(Expr { kind: Kind::Call(id), args, .. })) => {
                    options.push(vec![Stmt::Call(*id, args.clone())]);
                }
                _ => {}
            }
            if let Some(option) = options.into_iter().find(|_| countdown.is_due()) {
                block.splice(index..=index, option);
                return;
            }
        }
    });
}

/// Replaces a value with a constant, or with a value from inside it.
fn simplify_expr(program: &mut Program, countdown: &mut Countdown) {
    fn is_literal(expr: &Expr) -> bool {
        matches!(expr.kind, Kind::Literal(_) | Kind::Construct) && expr.args.iter().all(is_literal)
    }

    /// The nearest values inside `expr` that have type `ty`.
    fn inner(expr: &Expr, ty: &Type, found: &mut Vec<Expr>) {
        for arg in &expr.args {
            if arg.ty == *ty && arg.kind != Kind::Reference {
                found.push(arg.clone());
            } else {
                inner(arg, ty, found);
            }
        }
    }

    /// A place stays in its variable, so that it stays writable and aliases nothing new.
    fn visit(expr: &mut Expr, is_place: bool, countdown: &mut Countdown) {
        let is_place = is_place || expr.kind == Kind::Reference;
        if !is_place && !is_literal(expr) && expr.ty != crate::io_type() {
            let mut options = vec![Expr::splat(&expr.ty, 1)];
            inner(expr, &expr.ty, &mut options);
            options.push(Expr::splat(&expr.ty, 0));
            if let Some(option) = options.into_iter().find(|_| countdown.is_due()) {
                *expr = option;
            }
        }
        for (index, arg) in expr.args.iter_mut().enumerate() {
            visit(arg, is_place && index == 0, countdown);
        }
    }

    program.walk_stmts(&mut |stmt| {
        stmt.parts().0.into_iter().for_each(|expr| visit(expr, false, countdown));
    });
}

fn remove_parameter(program: &mut Program, countdown: &mut Countdown) {
    let Some((callee, index)) = program.functions.iter_mut().find_map(|function| {
        let index = (0..function.parameters.len()).find(|_| countdown.is_due())?;
        function.parameters.remove(index);
        Some((function.id, index))
    }) else {
        return;
    };
    program.walk_stmts(&mut |stmt| match stmt {
        Stmt::Call(id, args) if *id == callee => drop(args.remove(index)),
        _ => {}
    });
    program.walk_exprs(&mut |expr| {
        if expr.kind == Kind::Call(callee) {
            expr.args.remove(index);
        }
    });
}

/// Removes a member that nothing names from a struct.
fn remove_member(program: &mut Program, countdown: &mut Countdown) {
    let is_struct = |ty: &Type, id| matches!(ty, Type::Struct(declared) if declared.id == id);
    let mut unused = Vec::new();
    for declared in program.structs().iter().filter(|declared| declared.members.len() > 1) {
        unused.extend((0..declared.members.len()).map(|index| (declared.id, index)));
    }
    program.walk_exprs(&mut |expr| {
        unused
            .retain(|&(id, at)| expr.kind != Kind::Member(at) || !is_struct(&expr.args[0].ty, id));
    });
    let Some((id, index)) = unused.into_iter().find(|_| countdown.is_due()) else { return };
    program.walk_exprs(&mut |expr| {
        match &mut expr.kind {
            Kind::Member(at) if *at > index && is_struct(&expr.args[0].ty, id) => *at -= 1,
            Kind::Construct if is_struct(&expr.ty, id) && !expr.args.is_empty() => {
                expr.args.remove(index);
            }
            _ => {}
        }
        expr.ty.remove_member(id, index);
    });
    let results = program.functions.iter_mut().flat_map(|function| &mut function.result);
    let types = program.variables.iter_mut().map(|variable| &mut variable.ty).chain(results);
    types.for_each(|ty| ty.remove_member(id, index));
}
