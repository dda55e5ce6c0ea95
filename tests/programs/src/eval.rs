//! Runs a program. Each function returns `None` if the program does something undefined.

use crate::{
    Language, Program,
    ast::{Class, Expr, Kind, Loop, LoopForm, Stmt},
    ops::{Op, Semantics, require},
    types::Type,
};

/// Keeps a program's loops far below the 65,535 iterations at which lavapipe ends them.
const MAX_STEPS: usize = 2000;

/// The address of each word of a value.
type Place = Vec<usize>;

enum Flow {
    Next,
    Break,
    Continue,
    Return(Vec<u32>),
}

pub struct Machine<'a> {
    program: &'a Program,
    pub semantics: Semantics,
    /// `None` is a word that has not been initialised.
    memory: Vec<Option<u32>>,
    /// By variable. Nothing recurses, so each has one place at a time.
    places: Vec<Place>,
    steps: usize,
}

impl<'a> Machine<'a> {
    /// The state before `main`.
    pub fn new(program: &'a Program) -> Option<Self> {
        let mut machine = Self {
            program,
            semantics: Semantics { language: program.language, is_constant: false },
            memory: Vec::new(),
            places: vec![Vec::new(); program.variables.len()],
            steps: 0,
        };
        for global in &program.globals {
            machine.declare(global.id, global.value.as_ref())?;
        }
        Some(machine)
    }

    /// The state after `main`.
    pub fn run(program: &'a Program) -> Option<Self> {
        let mut machine = Self::new(program)?;
        machine.block(&program.main)?;
        Some(machine)
    }

    pub fn read(&self, id: usize) -> Option<Vec<u32>> {
        self.load(&self.places[id])
    }

    fn load(&self, place: &[usize]) -> Option<Vec<u32>> {
        place.iter().map(|&address| self.memory[address]).collect()
    }

    fn allocate(&mut self, words: impl IntoIterator<Item = Option<u32>>) -> Place {
        let start = self.memory.len();
        self.memory.extend(words);
        (start..self.memory.len()).collect()
    }

    fn declare(&mut self, id: usize, value: Option<&Expr>) -> Option<()> {
        self.places[id] = match value {
            Some(value) => self.bind(value)?,
            None => {
                let word = (self.program.language == Language::Wgsl).then_some(0);
                self.allocate(vec![word; self.program.variables[id].ty.words()])
            }
        };
        Some(())
    }

    /// The place that a reference names, or a new one with a copy of any other value.
    fn bind(&mut self, expr: &Expr) -> Option<Place> {
        if expr.kind == Kind::Reference {
            return self.place(&expr.args[0]);
        }
        let words = self.value(expr)?;
        Some(self.allocate(words.into_iter().map(Some)))
    }

    fn place(&mut self, expr: &Expr) -> Option<Place> {
        match &expr.kind {
            &Kind::Variable(id) => Some(self.places[id].clone()),
            Kind::Index => {
                let base = self.place(&expr.args[0])?;
                let index = self.value(&expr.args[1])?[0] as usize;
                base.chunks(expr.ty.words()).nth(index).map(<[_]>::to_vec)
            }
            &Kind::Member(index) => {
                let start: usize = expr.args[0].ty.parts()[..index].iter().map(Type::words).sum();
                Some(self.place(&expr.args[0])?[start..][..expr.ty.words()].to_vec())
            }
            Kind::Swizzle(components) => {
                let base = self.place(&expr.args[0])?;
                let place: Place = components.iter().map(|&component| base[component]).collect();
                // In WGSL several components are a value, which a later side effect cannot change.
                if place.len() > 1 && self.program.language == Language::Wgsl {
                    return Some(self.allocate(self.load(&place)?.into_iter().map(Some)));
                }
                Some(place)
            }
            _ => self.bind(expr),
        }
    }

    pub fn value(&mut self, expr: &Expr) -> Option<Vec<u32>> {
        let args = &expr.args;
        // HLSL evaluates both sides before its 2021 version, so both must be defined.
        let short_circuits = self.program.language != Language::Hlsl && !self.semantics.is_constant;
        match expr.kind {
            Kind::Literal(word) => Some(vec![word]),
            Kind::Construct if args.is_empty() => Some(vec![0; expr.ty.words()]),
            Kind::Construct => {
                let parts: Option<Vec<_>> = args.iter().map(|arg| self.value(arg)).collect();
                Some(parts?.concat().into_iter().cycle().take(expr.ty.words()).collect())
            }
            Kind::Call(id) => self.call(id, args),
            Kind::Op(op @ (Op::LogicalAnd | Op::LogicalOr)) if short_circuits => {
                let left = self.value(&args[0])?;
                if (left == [1]) == (op == Op::LogicalOr) {
                    Some(left)
                } else {
                    self.value(&args[1])
                }
            }
            Kind::Op(Op::Ternary) => {
                let chosen = if self.value(&args[0])? == [1] { 1 } else { 2 };
                self.value(&args[chosen])
            }
            Kind::Op(op) => {
                let operands: Option<Vec<_>> =
                    args.iter().map(|arg| Some((&arg.ty, self.value(arg)?))).collect();
                self.semantics.apply(op, &expr.ty, &operands?)
            }
            _ => {
                let place = self.place(expr)?;
                self.load(&place)
            }
        }
    }

    /// References never alias, so copying in and out, as GLSL and HLSL do, comes to the same.
    fn call(&mut self, id: usize, args: &[Expr]) -> Option<Vec<u32>> {
        let function = self.program.function(id);
        let places: Option<Vec<_>> = args.iter().map(|arg| self.bind(arg)).collect();
        for (&parameter, place) in function.parameters.iter().zip(places?) {
            if self.program.variables[parameter].class == Class::Out {
                place.iter().for_each(|&address| self.memory[address] = None);
            } else {
                self.load(&place)?;
            }
            self.places[parameter] = place;
        }
        let flow = self.block(&function.body)?;
        require(function.parameters.iter().all(|&parameter| self.read(parameter).is_some()))?;
        Some(if let Flow::Return(words) = flow { words } else { Vec::new() })
    }

    fn block(&mut self, block: &[Stmt]) -> Option<Flow> {
        for stmt in block {
            match self.stmt(stmt)? {
                Flow::Next => {}
                jump => return Some(jump),
            }
        }
        Some(Flow::Next)
    }

    fn stmt(&mut self, stmt: &Stmt) -> Option<Flow> {
        self.steps += 1;
        require(self.steps < MAX_STEPS)?;
        match stmt {
            Stmt::Declare(id, value) => self.declare(*id, value.as_ref())?,
            Stmt::Assign(target, op, value) => self.assign(target, *op, value)?,
            Stmt::Increment(target, op) => {
                self.assign(target, Some(*op), &Expr::splat(&target.ty, 1))?;
            }
            Stmt::Call(id, args) => drop(self.call(*id, args)?),
            Stmt::Scope(body) => return self.block(body),
            Stmt::If(condition, accept, reject) => {
                let chosen = if self.value(condition)? == [1] { accept } else { reject };
                return self.block(chosen);
            }
            Stmt::Switch(selector, cases) => {
                let word = self.value(selector)?[0];
                let find = |wanted| cases.iter().position(|case| case.selectors.contains(&wanted));
                for case in &cases[find(Some(word)).or(find(None)).unwrap_or(cases.len())..] {
                    match self.block(&case.body)? {
                        Flow::Next if case.falls_through => {}
                        Flow::Next | Flow::Break => break,
                        jump => return Some(jump),
                    }
                }
            }
            Stmt::Loop(it) => return self.repeat(it),
            Stmt::Break => return Some(Flow::Break),
            Stmt::Continue => return Some(Flow::Continue),
            Stmt::Return(None) => return Some(Flow::Return(Vec::new())),
            Stmt::Return(Some(value)) => return self.value(value).map(Flow::Return),
        }
        Some(Flow::Next)
    }

    /// In WGSL's order: the target, its old value, and then the right-hand side.
    fn assign(&mut self, target: &Expr, op: Option<Op>, value: &Expr) -> Option<()> {
        let place = self.bind(target)?;
        let words = match op {
            None => self.value(value)?,
            Some(op) => {
                let operands = [(&target.ty, self.load(&place)?), (&value.ty, self.value(value)?)];
                self.semantics.apply(op, &target.ty, &operands)?
            }
        };
        place.into_iter().zip(words).for_each(|(address, word)| self.memory[address] = Some(word));
        Some(())
    }

    fn repeat(&mut self, it: &Loop) -> Option<Flow> {
        let tests_first = matches!(it.form, LoopForm::For | LoopForm::While);
        let counts_first = matches!(it.form, LoopForm::While | LoopForm::DoWhile);
        for round in 0..MAX_STEPS as u32 {
            self.steps += 1;
            if (tests_first || round > 0)
                && round.cast_signed() >= self.value(&it.limit)?[0].cast_signed()
            {
                return Some(Flow::Next);
            }
            self.places[it.counter] = self.allocate([Some(round + u32::from(counts_first))]);
            match self.block(&it.body)? {
                Flow::Next | Flow::Continue => drop(self.block(&it.continuing)?),
                Flow::Break => return Some(Flow::Next),
                jump => return Some(jump),
            }
        }
        None
    }
}
