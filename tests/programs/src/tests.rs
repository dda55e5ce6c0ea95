use std::rc::Rc;

use crate::{
    Language::{self, Glsl, Hlsl, Wgsl},
    Program,
    ast::{Case, Class, Expr, Function, Global, Kind, Loop, LoopForm, Stmt, Variable},
    io_type,
    layout::{self, Rules},
    ops::{Op, Semantics},
    shrink,
    types::{Member, Scalar, Struct, Type},
};

const STD140: Rules = Rules { std140: true, row_major: false };
const STD430: Rules = Rules { std140: false, row_major: false };

fn int(number: i32) -> Expr {
    Expr::splat(&Type::I32, number)
}

fn float_vector(len: usize) -> Type {
    Type::Vector(Scalar::F32, len)
}

fn array(element: Type, len: usize) -> Type {
    Type::Array(element.into(), len)
}

fn structure(types: &[Type]) -> Type {
    let members = types.iter().map(|ty| Member { ty: ty.clone(), align: None, size: None });
    Type::Struct(Rc::new(Struct { id: 0, members: members.collect() }))
}

/// A program with no code. `io` holds 1, 2, 3..., and variables 1, 2... are `i32`s of `classes`.
fn blank(language: Language, classes: &[Class]) -> Program {
    let mut variables = vec![Variable { name: "io".into(), ty: io_type(), class: Class::Io }];
    for &class in classes {
        variables.push(Variable { name: format!("v{}", variables.len()), ty: Type::I32, class });
    }
    let value = Expr::new(io_type(), Kind::Construct, Vec::from_iter((1..=16).map(int)));
    let globals = vec![Global { id: 0, value: Some(value) }];
    Program { language, row_major: false, variables, globals, functions: vec![], main: vec![] }
}

fn variable(id: usize) -> Expr {
    Expr::new(Type::I32, Kind::Variable(id), [])
}

fn io(index: Expr) -> Expr {
    Expr::new(Type::I32, Kind::Index, [Expr::new(io_type(), Kind::Variable(0), []), index])
}

fn add(target: Expr, value: Expr) -> Stmt {
    Stmt::Assign(target.reference(), Some(Op::Add), value)
}

/// Three rounds, counted by variable 1.
fn thrice(form: LoopForm, body: Vec<Stmt>, continuing: Vec<Stmt>) -> Stmt {
    Stmt::Loop(Loop { form, counter: 1, limit: int(3), body, continuing })
}

#[test]
fn a_variable_with_no_initialiser_is_zero_in_each_round_in_wgsl_alone() {
    let mut program = blank(Wgsl, &[Class::Counter, Class::Var]);
    let (sum, element) = (variable(2), io(variable(1)));
    let body = vec![Stmt::Declare(2, None), add(sum.clone(), element.clone()), add(element, sum)];
    program.main = vec![thrice(LoopForm::For, body, vec![])];
    assert_eq!(program.expected().io[..4], [2.0, 4.0, 6.0, 4.0]);
    assert!(!Program { language: Glsl, ..program }.is_well_defined());
}

#[test]
fn jumps_from_a_switch_reach_the_right_statement() {
    let case =
        |selector, body, falls_through| Case { selectors: vec![selector], body, falls_through };
    let cases = vec![
        case(Some(1), vec![add(io(int(0)), int(10))], true),
        case(None, vec![add(io(int(0)), int(100)), Stmt::Break], false),
        case(Some(2), vec![Stmt::Continue], false),
    ];
    let body = vec![Stmt::Switch(variable(1), cases), add(io(int(1)), variable(1))];
    let mut program = blank(Glsl, &[Class::Counter]);
    // The counter is 1, 2 and 3 in the body.
    program.main = vec![thrice(LoopForm::DoWhile, body, vec![])];
    assert_eq!(program.expected().io[..2], [211.0, 6.0]);

    let continuing = vec![add(io(int(0)), variable(1))];
    program.main = vec![thrice(LoopForm::Continuing, vec![Stmt::Continue], continuing)];
    assert_eq!(program.expected().io[0], 4.0);
}

#[test]
fn wgsl_reads_a_compound_assignments_target_before_its_right_side() {
    let mut program = blank(Wgsl, &[Class::InOut, Class::Var]);
    let body = vec![add(variable(1), int(100)), Stmt::Return(Some(variable(1)))];
    program.functions =
        vec![Function { id: 0, parameters: vec![1], result: Some(Type::I32), body }];
    let call = Expr::new(Type::I32, Kind::Call(0), [variable(2).reference()]);
    program.main =
        vec![Stmt::Declare(2, Some(int(5))), add(variable(2), call), add(io(int(0)), variable(2))];
    assert_eq!(program.expected().io[0], 1.0 + 5.0 + 105.0);
}

#[test]
fn edge_cases_are_as_each_language_defines_them() {
    const MIN: f64 = i32::MIN as f64;
    let cases: [(Op, Type, &[f64], [Option<f64>; 3]); 13] = [
        (Op::Mul, Type::I32, &[2_000_000_011.0, 3.0], [Some(1_705_032_737.0); 3]),
        (Op::Div, Type::I32, &[-7.0, 2.0], [Some(-3.0); 3]),
        (Op::Div, Type::I32, &[7.0, 0.0], [Some(7.0), None, None]),
        (Op::Div, Type::I32, &[MIN, -1.0], [Some(MIN), None, None]),
        (Op::Rem, Type::I32, &[-7.0, 2.0], [Some(-1.0), None, Some(-1.0)]),
        (Op::Shr, Type::I32, &[-8.0, 33.0], [Some(-4.0), None, None]),
        (Op::Abs, Type::I32, &[MIN], [Some(MIN), None, None]),
        (Op::FirstLeadingBit, Type::I32, &[-6.0], [Some(2.0); 3]),
        (Op::ExtractBits, Type::I32, &[12.0, 1.0, 3.0], [Some(-2.0); 3]),
        (Op::InsertBits, Type::U32, &[1.0, 7.0, 31.0, 2.0], [Some(1.0 - MIN), None, None]),
        (Op::Fmod, Type::F32, &[-1.0, 4.0], [Some(-1.0); 3]),
        (Op::Mod, Type::F32, &[-1.0, 4.0], [Some(3.0); 3]),
        (Op::Mul, Type::F32, &[0.25, 0.25], [None; 3]),
    ];
    for (op, ty, args, expected) in cases {
        let args = Vec::from_iter(args.iter().map(|&arg| (&ty, vec![ty.scalar().word(arg)])));
        let got = Language::ALL.map(|language| {
            let words = Semantics { language, is_constant: false }.apply(op, &ty, &args)?;
            Some(ty.scalar().number(words[0]))
        });
        assert_eq!(got, expected, "{op:?}");
    }
}

#[test]
fn matrices_are_lists_of_columns() {
    let words = |numbers: &[f32]| Vec::from_iter(numbers.iter().map(|number| number.to_bits()));
    let apply = |op, ty: Type, args: &[_]| {
        Semantics { language: Wgsl, is_constant: false }.apply(op, &ty, args).unwrap()
    };
    let (shape, two, three) = (Type::Matrix(3, 2), float_vector(2), float_vector(3));
    let matrix = (&shape, words(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]));
    let (row, column) = ((&two, words(&[1.0, 10.0])), (&three, words(&[1.0, 10.0, 0.0])));
    let product = apply(Op::MatrixProduct, two.clone(), &[matrix.clone(), column]);
    assert_eq!(product, words(&[31.0, 42.0]));
    let product = apply(Op::MatrixProduct, three.clone(), &[row, matrix.clone()]);
    assert_eq!(product, words(&[21.0, 43.0, 65.0]));
    let transpose = apply(Op::Transpose, Type::Matrix(2, 3), &[matrix]);
    assert_eq!(transpose, words(&[1.0, 3.0, 5.0, 2.0, 4.0, 6.0]));
}

#[test]
fn wgsls_layout_is_that_of_its_specifications_example() {
    let (f, v2, v3) = (Type::F32, float_vector(2), float_vector(3));
    let a = structure(&[f.clone(), f.clone(), v2.clone(), f.clone()]);
    let b = [v2, v3.clone(), f.clone(), f, a.clone(), v3, array(a, 3), Type::I32];
    let layout = STD430.layout(&structure(&b));
    assert_eq!(starts(&b, &layout.offsets), [0, 16, 28, 32, 40, 64, 80, 152]);
    assert_eq!((layout.align, layout.size), (16, 160));
}

#[test]
fn std140_is_that_of_its_specifications_example() {
    let (f, v2, v3) = (Type::F32, float_vector(2), float_vector(3));
    let inner = [v3.clone(), v2.clone(), array(f.clone(), 2), v2.clone()];
    let inner = structure(&[&inner[..], &[array(Type::Matrix(3, 3), 2)]].concat());
    let pair = structure(&[Type::I32, v2.clone()]);
    let block =
        [f.clone(), v2, v3, pair, f.clone(), array(f, 2), Type::Matrix(2, 3), array(inner, 2)];
    let layout = STD140.layout(&structure(&block));
    assert_eq!(starts(&block, &layout.offsets), [0, 8, 16, 32, 48, 64, 96, 128]);
    assert_eq!(layout.size, 480);
    let row_major = Rules { row_major: true, ..STD140 }.layout(&Type::Matrix(2, 3));
    assert_eq!(row_major.offsets, [0, 16, 32, 4, 20, 36]);
}

/// The offset of each member, from those of all the words.
fn starts(members: &[Type], offsets: &[usize]) -> Vec<usize> {
    let start = |index: usize| offsets[members[..index].iter().map(Type::words).sum::<usize>()];
    (0..members.len()).map(start).collect()
}

#[test]
fn a_uniform_block_keeps_to_layouts_that_its_language_settles() {
    let allowed = |members: &[Type]| {
        let ty = structure(members);
        Language::ALL.map(|language| layout::is_allowed(&blank(language, &[]), Class::Uniform, &ty))
    };
    assert_eq!(allowed(&[float_vector(2), Type::Matrix(2, 2)]), [true, true, true]);
    assert_eq!(allowed(&[array(Type::F32, 2)]), [false, true, true]);
    assert_eq!(allowed(&[Type::F32, float_vector(3)]), [true, true, false]);
}

#[test]
fn a_seed_always_gives_the_same_program() {
    for language in Language::ALL {
        let [first, again, other] = [7, 7, 8].map(|seed| Program::generate(seed, language));
        assert_eq!((first.text(), first.inputs()), (again.text(), again.inputs()));
        assert_ne!(first.text(), other.text());
    }
}

#[test]
fn a_planted_fault_shrinks_to_a_few_lines_in_few_steps() {
    let has_fault = |program: &Program| program.text().contains(" ^= ");
    for language in Language::ALL {
        let programs = (0..).map(|seed| Program::generate(seed, language));
        for program in programs.filter(has_fault).take(3) {
            let mut calls = 0;
            let shrunk = shrink(program, |candidate| {
                assert!(candidate.is_well_defined());
                calls += 1;
                has_fault(candidate)
            });
            let text = shrunk.text();
            assert!(has_fault(&shrunk) && text.lines().count() <= 12, "{text}");
            assert!(calls <= 100, "{calls} calls for {text}");
        }
    }
}

#[test]
fn a_few_hundred_programs_cover_each_construct() {
    let shared = "for while switch default continue; break; return; else ++; --; %= <<= >>= && || \
                  transpose( dot( clamp( sign( floor( any( uniforms stored pushed const";
    let wgsl = "continuing ptr<function ptr<private (& <workgroup> @align @size mat3x2f select( \
                bitcast< countOneBits reverseBits firstLeadingBit firstTrailingBit extractBits \
                insertBits";
    let glsl = "inout (out shared row_major mod( mix( ? findMSB bitfieldInsert lessThan(";
    let hlsl = "inout (out groupshared fmod( mul( ? firstbithigh asuint(";
    for (language, own) in [(Wgsl, wgsl), (Glsl, glsl), (Hlsl, hlsl)] {
        let text = String::from_iter((0..200).map(|seed| Program::generate(seed, language).text()));
        for construct in shared.split(' ').chain(own.split(' ')) {
            assert!(text.contains(construct), "no {language:?} program has `{construct}`");
        }
        assert_eq!(text.contains("do {"), language != Wgsl);
        assert!((20..=60).contains(&(text.lines().count() / 200)));
    }
}
