//! The syntax tree, and ways to walk it.

use std::rc::Rc;

use crate::{
    Program,
    ops::Op,
    types::{Scalar, Struct, Type},
};

/// How a variable is declared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Io,
    Uniform,
    Storage,
    Push,
    Const,
    Private,
    Workgroup,
    Var,
    Let,
    /// A loop's counter, which only the loop changes.
    Counter,
    /// A parameter that is passed by value.
    In,
    /// A `ptr<function>` or `inout` parameter.
    InOut,
    /// A `ptr<private>` parameter.
    InOutPrivate,
    Out,
    /// `let p = &...`, with the id of the variable that it points into.
    Pointer(usize),
}

impl Class {
    pub fn is_reference(self) -> bool {
        matches!(self, Self::InOut | Self::InOutPrivate | Self::Out | Self::Pointer(_))
    }

    pub fn is_writable_global(self) -> bool {
        matches!(self, Self::Io | Self::Storage | Self::Private | Self::Workgroup)
    }
}

#[derive(Clone, Debug)]
pub struct Variable {
    /// Shared with another variable if this one shadows it.
    pub name: String,
    pub ty: Type,
    pub class: Class,
}

#[derive(Clone, Debug)]
pub struct Global {
    pub id: usize,
    /// The initialiser, or what a resource holds at the start.
    pub value: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Function {
    pub id: usize,
    pub parameters: Vec<usize>,
    pub result: Option<Type>,
    pub body: Block,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Expr {
    pub ty: Type,
    pub kind: Kind,
    pub args: Vec<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    Literal(u32),
    Variable(usize),
    /// Joins its arguments. One scalar fills a vector, and none gives WGSL's zero value.
    Construct,
    Index,
    Member(usize),
    Swizzle(Vec<usize>),
    /// The place that its argument names, and not the value there.
    Reference,
    Op(Op),
    Call(usize),
}

pub type Block = Vec<Stmt>;

#[derive(Clone, Debug)]
pub enum Stmt {
    Declare(usize, Option<Expr>),
    /// A reference, the operator of a compound assignment, and a value.
    Assign(Expr, Option<Op>, Expr),
    /// `++` with [`Op::Add`], and `--` with [`Op::Sub`].
    Increment(Expr, Op),
    Call(usize, Vec<Expr>),
    Scope(Block),
    If(Expr, Block, Block),
    Switch(Expr, Vec<Case>),
    Loop(Loop),
    Break,
    Continue,
    Return(Option<Expr>),
}

#[derive(Clone, Debug)]
pub struct Case {
    /// `None` is `default`.
    pub selectors: Vec<Option<u32>>,
    pub body: Block,
    pub falls_through: bool,
}

/// Counts from zero to `limit`, which it evaluates at each test.
#[derive(Clone, Debug)]
pub struct Loop {
    pub form: LoopForm,
    pub counter: usize,
    pub limit: Expr,
    pub body: Block,
    /// Empty unless the form is [`LoopForm::Continuing`].
    pub continuing: Block,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoopForm {
    /// Tests, runs the body, counts.
    For,
    /// Tests, counts, runs the body.
    While,
    /// Counts, runs the body, tests.
    DoWhile,
    /// Runs the body and the continuing block, counts, tests.
    Continuing,
}

impl Expr {
    pub fn new(ty: Type, kind: Kind, args: impl Into<Vec<Self>>) -> Self {
        Self { ty, kind, args: args.into() }
    }

    pub fn op(ty: &Type, op: Op, args: impl Into<Vec<Self>>) -> Self {
        Self::new(ty.clone(), Kind::Op(op), args)
    }

    /// A constant whose words come from `word`.
    pub fn constant(ty: &Type, word: &mut impl FnMut(Scalar) -> u32) -> Self {
        let args: Vec<_> = ty.parts().iter().map(|part| Self::constant(part, word)).collect();
        let kind = if args.is_empty() { Kind::Literal(word(ty.scalar())) } else { Kind::Construct };
        Self::new(ty.clone(), kind, args)
    }

    /// A constant with `number` in every word.
    pub fn splat(ty: &Type, number: impl Into<f64> + Copy) -> Self {
        Self::constant(ty, &mut |scalar| scalar.word(number.into()))
    }

    /// This expression and a constant of the same type, joined by `op`.
    pub fn with(self, op: Op, number: i32) -> Self {
        let ty = self.ty.clone();
        Self::op(&ty, op, [self, Self::splat(&ty, number)])
    }

    /// A component, column, element or member.
    pub fn part(self, index: usize) -> Self {
        let ty = self.ty.parts().swap_remove(index);
        match self.ty {
            Type::Struct(_) => Self::new(ty, Kind::Member(index), [self]),
            Type::Vector(..) => Self::new(ty, Kind::Swizzle(vec![index]), [self]),
            _ => Self::new(ty, Kind::Index, [self, Self::splat(&Type::I32, index as u32)]),
        }
    }

    pub fn reference(self) -> Self {
        Self::new(self.ty.clone(), Kind::Reference, [self])
    }

    /// The variable that this names a part of.
    pub fn root(&self) -> Option<usize> {
        match self.kind {
            Kind::Variable(id) => Some(id),
            Kind::Index | Kind::Member(_) | Kind::Swizzle(_) | Kind::Reference => {
                self.args[0].root()
            }
            _ => None,
        }
    }

    /// Visits this expression, and then those inside it.
    pub fn walk(&mut self, visit: &mut impl FnMut(&mut Self)) {
        visit(self);
        self.args.iter_mut().for_each(|arg| arg.walk(visit));
    }
}

impl Stmt {
    /// The expressions and blocks directly inside.
    pub fn parts(&mut self) -> (Vec<&mut Expr>, Vec<&mut Block>) {
        match self {
            Self::Declare(_, value) | Self::Return(value) => (value.iter_mut().collect(), vec![]),
            Self::Assign(target, _, value) => (vec![target, value], vec![]),
            Self::Increment(target, _) => (vec![target], vec![]),
            Self::Call(_, args) => (args.iter_mut().collect(), vec![]),
            Self::Scope(body) => (vec![], vec![body]),
            Self::If(condition, accept, reject) => (vec![condition], vec![accept, reject]),
            Self::Switch(selector, cases) => {
                (vec![selector], cases.iter_mut().map(|case| &mut case.body).collect())
            }
            Self::Loop(it) => (vec![&mut it.limit], vec![&mut it.body, &mut it.continuing]),
            Self::Break | Self::Continue => (vec![], vec![]),
        }
    }

    pub fn is_jump(&self) -> bool {
        matches!(self, Self::Break | Self::Continue | Self::Return(_))
    }
}

/// Visits a block, and then those inside it.
pub fn walk_blocks(block: &mut Block, visit: &mut impl FnMut(&mut Block)) {
    visit(block);
    block.iter_mut().flat_map(|stmt| stmt.parts().1).for_each(|inner| walk_blocks(inner, visit));
}

/// The ids of the variables and functions that some code names.
#[derive(Default)]
pub struct Uses {
    pub variables: Vec<usize>,
    pub functions: Vec<usize>,
}

impl Uses {
    pub fn add(&mut self, block: &mut Block) {
        walk_blocks(block, &mut |block| {
            for stmt in block {
                if let Stmt::Call(id, _) = stmt {
                    self.functions.push(*id);
                }
                for expr in stmt.parts().0 {
                    expr.walk(&mut |expr| match expr.kind {
                        Kind::Variable(id) => self.variables.push(id),
                        Kind::Call(id) => self.functions.push(id),
                        _ => {}
                    });
                }
            }
        });
    }

    /// Adds the uses of each function that is called, directly or not.
    pub fn add_callees(&mut self, functions: &mut [Function]) {
        for function in functions.iter_mut().rev() {
            if self.functions.contains(&function.id) {
                self.add(&mut function.body);
            }
        }
    }
}

impl Program {
    pub(crate) fn function(&self, id: usize) -> &Function {
        self.functions.iter().find(|function| function.id == id).expect("a callee is declared")
    }

    pub(crate) fn variable(&self, id: usize) -> Expr {
        Expr::new(self.variables[id].ty.clone(), Kind::Variable(id), [])
    }

    pub(crate) fn walk_blocks(&mut self, visit: &mut impl FnMut(&mut Block)) {
        walk_blocks(&mut self.main, visit);
        self.functions.iter_mut().rev().for_each(|f| walk_blocks(&mut f.body, visit));
    }

    pub(crate) fn walk_stmts(&mut self, visit: &mut impl FnMut(&mut Stmt)) {
        self.walk_blocks(&mut |block| block.iter_mut().for_each(&mut *visit));
    }

    pub(crate) fn walk_exprs(&mut self, visit: &mut impl FnMut(&mut Expr)) {
        self.walk_stmts(&mut |stmt| stmt.parts().0.into_iter().for_each(|expr| expr.walk(visit)));
        self.globals.iter_mut().flat_map(|g| &mut g.value).for_each(|value| value.walk(visit));
    }

    /// The structs in use, each after those that it contains.
    pub(crate) fn structs(&self) -> Vec<Rc<Struct>> {
        let (mut program, mut found) = (self.clone(), Vec::new());
        let mut ids: Vec<_> = self.globals.iter().map(|global| global.id).collect();
        ids.extend(self.functions.iter().flat_map(|function| &function.parameters));
        program.walk_stmts(&mut |stmt| {
            if let Stmt::Declare(id, _) = stmt {
                ids.push(*id);
            }
        });
        ids.into_iter().for_each(|id| self.variables[id].ty.collect_structs(&mut found));
        program.walk_exprs(&mut |expr| expr.ty.collect_structs(&mut found));
        found
    }

    /// Removes the functions and globals that `main` does not reach.
    pub(crate) fn prune(&mut self) {
        let mut uses = Uses::default();
        uses.add(&mut self.main);
        uses.add_callees(&mut self.functions);
        self.functions.retain(|function| uses.functions.contains(&function.id));
        self.globals.retain(|global| uses.variables.contains(&global.id));
    }
}
