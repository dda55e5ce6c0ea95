//! Mends the operations that glslang writes.

use rspirv::spirv::{GlslStd450Op as Library, Op, StorageClass};

use crate::shader::spirv::{Editor, Instruction, Numbers, Program};

/// glslang selects among whole arrays, which SPIR-V allows only from version 1.4.
pub(in crate::shader) fn split_selects(program: &mut Program) {
    program.edit(|editor| {
        editor.rewrite(|editor, item| match (item.op, &item.args[..]) {
            (Op::Select, &[condition, a, b]) => editor.select(condition, [a, b]),
            _ => None,
        });
        Some(())
    });
}

/// glslang compiles HLSL's operators and functions as GLSL's of a like name.
pub(in crate::shader) fn mend_operations(program: &mut Program) {
    program.edit(|editor| {
        editor.rewrite(operation);
        zero_static_variables(editor)
    });
}

fn operation(editor: &mut Editor, item: &Instruction) -> Option<u32> {
    let (ty, numbers) = (item.ty, editor.numbers(item.ty)?);
    let is_integer = numbers.op == Op::TypeInt;
    Some(match (item.op, editor.library_call(item), &item.args[..]) {
        // A remainder has the sign of the dividend.
        (Op::SMod, _, args) => editor.emit(Op::SRem, ty, args),
        (Op::FMod, _, args) => editor.emit(Op::FRem, ty, args),
        (_, Some(Library::Round), &[set, _, value]) => {
            editor.emit(Op::ExtInst, ty, &[set, Library::RoundEven as u32, value])
        }
        // `mad` takes integers too.
        (_, Some(Library::Fma), &[_, _, a, b, c]) if is_integer => {
            let product = editor.emit(Op::IMul, ty, &[a, b]);
            editor.emit(Op::IAdd, ty, &[product, c])
        }
        // An exponent is a float.
        (_, Some(Library::Ldexp), &[set, _, value, exponent])
            if editor.type_of(exponent)? == ty =>
        {
            let power = editor.emit(Op::ExtInst, ty, &[set, Library::Exp2 as u32, exponent]);
            editor.emit(Op::FMul, ty, &[value, power])
        }
        // `dot` takes integers too.
        (Op::Dot, _, &[a, b]) if is_integer => {
            let vector = editor.type_of(a)?;
            let Numbers { lanes, .. } = editor.numbers(vector)?;
            let products = editor.emit(Op::IMul, vector, &[a, b]);
            (0..lanes).fold(editor.constant(numbers, 0), |sum, lane| {
                let product = editor.emit(Op::CompositeExtract, ty, &[products, lane]);
                editor.emit(Op::IAdd, ty, &[sum, product])
            })
        }
        _ => return None,
    })
}

/// A `static` variable with no initialiser starts as zero.
fn zero_static_variables(editor: &mut Editor) -> Option<()> {
    const PRIVATE: u32 = StorageClass::Private as u32;
    let is_bare = |item: &mut Instruction| item.op == Op::Variable && item.args[..] == [PRIVATE];
    for variable in editor.globals.extract_if(.., is_bare).collect::<Vec<_>>() {
        let zero = editor.declare(Op::ConstantNull, editor.pointee(variable.id)?.1, &[]);
        editor.globals.push(variable.with_args(&[PRIVATE, zero]));
    }
    Some(())
}
