//! Makes a random program: its types, its globals, its functions and then `main`.
//!
//! Code is proposed without knowing the values that it will meet. A function or a statement of
//! `main` that makes the program ill-formed or undefined is dropped, and another is proposed.

mod access;
mod expr;
mod stmt;

use std::rc::Rc;

use fastrand::Rng;

use crate::{
    Language, Program,
    ast::{Block, Class, Expr, Function, Global, Stmt, Variable},
    check::{self, Jumps},
    io_type, layout,
    types::{Member, Scalar, Struct, Type},
};

const ATTEMPTS: usize = 12;
/// Larger values make long lines and slow compilers, and find nothing new.
const MAX_WORDS: usize = 36;
const EDGES: [i32; 12] =
    [0, 1, -1, i32::MIN, i32::MAX, 2_000_000_011, -2_000_000_011, 31, 32, 33, 65536, 16_777_217];

struct Generator {
    rng: Rng,
    program: Program,
    /// Types to use again, so that values can be copied and passed whole.
    types: Vec<Type>,
    struct_count: usize,
    /// The variables in scope, innermost last.
    scope: Vec<usize>,
    /// The functions that GLSL and HLSL may call where the order of evaluation is undefined.
    pure_functions: Vec<usize>,
    /// Whether the current function must change nothing outside itself.
    is_pure: bool,
    /// What the current function returns.
    result: Option<Type>,
}

pub fn program(seed: u64, language: Language) -> Program {
    let mut rng = Rng::with_seed(seed.wrapping_mul(3).wrapping_add(language as u64));
    let row_major = language == Language::Hlsl || (language == Language::Glsl && rng.u8(..6) == 0);
    let program = Program {
        language,
        row_major,
        variables: Vec::new(),
        globals: Vec::new(),
        functions: Vec::new(),
        main: Vec::new(),
    };
    let mut generator = Generator {
        rng,
        program,
        types: Vec::new(),
        struct_count: 0,
        scope: Vec::new(),
        pure_functions: Vec::new(),
        is_pure: false,
        result: None,
    };
    generator.globals();
    for _ in 0..generator.below(4) {
        (0..ATTEMPTS).any(|_| generator.function());
    }
    generator.main();
    generator.program.prune();
    generator.program
}

impl Generator {
    /// Draws a `u32`, because a `usize` would differ between machines.
    fn below(&mut self, end: usize) -> usize {
        self.rng.u32(..end as u32) as usize
    }

    fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }

    fn try_pick<T: Clone>(&mut self, items: &[T]) -> Option<T> {
        (!items.is_empty()).then(|| self.pick(items))
    }

    fn is(&self, language: Language) -> bool {
        self.program.language == language
    }

    fn constant(&mut self, ty: &Type) -> Expr {
        Expr::constant(ty, &mut |scalar| match scalar {
            Scalar::Bool => self.rng.bool().into(),
            Scalar::F32 if self.one_in(6) => scalar.word(f64::from(self.rng.i32(-7..8)) / 2.0),
            Scalar::F32 => scalar.word(self.rng.i32(-4..6).into()),
            _ if self.one_in(4) => self.pick(&EDGES).cast_unsigned(),
            Scalar::I32 => self.rng.i32(-9..20).cast_unsigned(),
            Scalar::U32 => self.rng.u32(..20),
        })
    }

    fn number_type(&mut self) -> Scalar {
        self.pick(&[Scalar::I32, Scalar::I32, Scalar::U32, Scalar::F32])
    }

    /// A type with at most `depth` levels of arrays and structs.
    fn new_type(&mut self, depth: usize) -> Type {
        let scalar = if self.one_in(10) { Scalar::Bool } else { self.number_type() };
        let ty = match self.below(if depth == 0 { 5 } else { 8 }) {
            0 | 1 => Type::Scalar(scalar),
            2 | 3 => Type::Vector(scalar, 2 + self.below(3)),
            4 => Type::Matrix(2 + self.below(3), self.pick(&[2, 2, 3, 4])),
            5 | 6 => Type::Array(self.new_type(depth - 1).into(), self.pick(&[1, 2, 2, 3, 3, 4])),
            _ => self.new_struct(depth - 1),
        };
        if ty.words() <= MAX_WORDS { ty } else { self.new_type(depth) }
    }

    fn new_struct(&mut self, depth: usize) -> Type {
        let members = (0..self.pick(&[1, 2, 2, 3, 3, 4])).map(|_| {
            let ty = self.new_type(depth);
            let has_layout = self.is(Language::Wgsl) && !ty.scalars().contains(&Scalar::Bool);
            let own = layout::Rules::of(&self.program, Class::Storage).layout(&ty);
            let is_aligned = has_layout && self.one_in(if ty.is_aggregate() { 2 } else { 8 });
            let align = is_aligned.then(|| own.align.max(self.pick(&[16, 16, 16, 32])));
            let size = (has_layout && self.one_in(10)).then(|| own.size + 4 * self.below(5));
            Member { ty, align, size }
        });
        let members = members.collect();
        self.struct_count += 1;
        Type::Struct(Rc::new(Struct { id: self.struct_count, members }))
    }

    /// A type for a variable, which is often that of a part of another.
    fn ty(&mut self) -> Type {
        match self.below(5) {
            0 => Type::Scalar(self.number_type()),
            1 => self.new_type(0),
            _ => {
                let whole = self.pick(&self.types.clone());
                self.part_type(whole, 2)
            }
        }
    }

    /// Goes down into `ty`, and stops at each level once in `odds`.
    fn part_type(&mut self, ty: Type, odds: usize) -> Type {
        match self.try_pick(&ty.parts()) {
            Some(part) if !self.one_in(odds) => self.part_type(part, odds),
            _ => ty,
        }
    }

    /// Makes a variable, and brings it into scope.
    fn variable(&mut self, class: Class, ty: Type) -> usize {
        let id = self.program.variables.len();
        let name = match class {
            Class::Io => "io".into(),
            Class::Uniform => "uniforms".into(),
            Class::Storage => "stored".into(),
            Class::Push => "pushed".into(),
            Class::Counter => format!("n{id}"),
            Class::Const | Class::Private | Class::Workgroup => format!("g{id}"),
            _ if class.is_reference() => format!("p{id}"),
            _ => format!("v{id}"),
        };
        self.program.variables.push(Variable { name, ty, class });
        self.scope.push(id);
        id
    }

    fn global(&mut self, class: Class, ty: Type) {
        let is_zeroed = self.is(Language::Wgsl) && class == Class::Private && self.one_in(2);
        let value = (class != Class::Workgroup && !is_zeroed).then(|| match class {
            Class::Io => Expr::constant(&ty, &mut |_| match self.below(4) {
                0 | 1 => self.pick(&EDGES).cast_unsigned(),
                2 => self.rng.i32(-12..12).cast_unsigned(),
                _ => self.rng.u32(..),
            }),
            _ => self.constant(&ty),
        });
        let id = self.variable(class, ty);
        self.program.globals.push(Global { id, value });
    }

    fn globals(&mut self) {
        self.global(Class::Io, io_type());
        for (class, odds) in [(Class::Uniform, 2), (Class::Storage, 2), (Class::Push, 4)] {
            if !self.one_in(odds) {
                continue;
            }
            // A storage block of the uniform block's type lets one be copied to the other.
            let mut ty = self.types.last().cloned().filter(|_| self.one_in(3));
            let suits = |program: &Program, ty: &Type| {
                (4..=MAX_WORDS).contains(&ty.words()) && layout::is_allowed(program, class, ty)
            };
            while !ty.as_ref().is_some_and(|ty| suits(&self.program, ty)) {
                ty = Some(self.new_struct(2));
            }
            self.types.extend(ty.clone());
            self.global(class, ty.expect("the loop ends with a type"));
        }
        for _ in self.types.len().min(2)..3 {
            let ty = self.new_type(2);
            self.types.push(ty);
        }
        for class in [Class::Const, Class::Private, Class::Private, Class::Workgroup] {
            if self.one_in(2) {
                let ty = match class {
                    Class::Const if self.one_in(2) => Type::Array(self.new_type(0).into(), 3),
                    _ => self.ty(),
                };
                self.global(class, ty);
            }
        }
    }

    /// Proposes a function, and says whether it is kept.
    fn function(&mut self) -> bool {
        let (id, globals) = (self.program.functions.len(), self.scope.len());
        self.is_pure = self.one_in(3);
        let is_hlsl = self.is(Language::Hlsl);
        self.result = (self.is_pure || !self.one_in(3))
            .then(|| self.ty())
            .filter(|ty| !(is_hlsl && matches!(ty, Type::Array(..))));
        let (mut parameters, mut body) = (Vec::new(), Vec::new());
        for _ in 0..=self.below(3) {
            let mut class = match self.below(6) {
                _ if self.is_pure => Class::In,
                0..=2 => Class::InOut,
                3 if self.is(Language::Wgsl) => Class::InOutPrivate,
                3 => Class::Out,
                _ => Class::In,
            };
            let mut ty = self.ty();
            if class == Class::InOutPrivate {
                match self.program.resource(Class::Private) {
                    Some(id) => ty = self.part_type(self.program.variables[id].ty.clone(), 2),
                    None => class = Class::InOut,
                }
            }
            let parameter = self.variable(class, ty);
            parameters.push(parameter);
            if class == Class::Out {
                body.extend(self.initialise(parameter));
            }
        }
        let jumps = Jumps::FUNCTION;
        if id > 0 && self.one_in(2) {
            let callee = self.below(id);
            body.extend(self.call_stmt(callee).unwrap_or_default());
        }
        for _ in 0..=self.below(2) {
            body.extend(self.stmt(1, jumps));
        }
        for &parameter in &parameters {
            if self.program.variables[parameter].class.is_reference() {
                body.extend(self.assignment(parameter));
            } else if !self.is_pure {
                body.extend(self.observe(parameter));
            }
        }
        if self.result.is_some() {
            body.extend(self.exit());
        }
        self.scope.truncate(globals);
        self.program.functions.push(Function { id, parameters, result: self.result.take(), body });
        let is_kept = check::program(&self.program).is_some();
        if !is_kept {
            self.program.functions.pop();
        } else if self.is_pure {
            self.pure_functions.push(id);
        }
        is_kept
    }

    fn main(&mut self) {
        self.is_pure = false;
        if let Some(shared) = self.program.resource(Class::Workgroup)
            && !self.is(Language::Wgsl)
        {
            self.program.main = self.initialise(shared);
        }
        for _ in 0..2 {
            self.extend_main(|it| Some(vec![it.declaration()]));
        }
        let mut uncalled = self.program.functions.len();
        for _ in 0..3 + self.below(2) {
            self.extend_main(|it| Some(it.stmt(2, Jumps::NONE)));
            if uncalled > 0 {
                uncalled -= 1;
                self.extend_main(|it| it.call_stmt(uncalled));
            }
        }
        for id in self.visible() {
            let class = self.program.variables[id].class;
            if !matches!(class, Class::Io | Class::Storage | Class::Const | Class::Pointer(_)) {
                self.extend_main(|it| it.observe(id).map(|stmt| vec![stmt]));
            }
        }
        // Only the end may return early, so that all before it runs.
        if self.one_in(3) {
            self.extend_main(|it| {
                Some(it.stmt(2, Jumps::FUNCTION).into_iter().chain(it.assignment(0)).collect())
            });
        }
    }

    fn extend_main(&mut self, mut propose: impl FnMut(&mut Self) -> Option<Block>) {
        let (len, scope) = (self.program.main.len(), self.scope.len());
        for _ in 0..ATTEMPTS {
            if let Some(stmts) = propose(self) {
                self.program.main.extend(stmts);
                if self.program.is_well_defined() {
                    return;
                }
            }
            self.program.main.truncate(len);
            self.scope.truncate(scope);
        }
    }

    /// Gives a value to a variable that starts without one.
    fn initialise(&mut self, id: usize) -> Block {
        let target = self.program.variable(id);
        let value = self.constant(&target.ty);
        let source = self.variable(Class::Let, target.ty.clone());
        let copy = Stmt::Assign(target.reference(), None, self.program.variable(source));
        vec![Stmt::Declare(source, Some(value)), copy]
    }
}
