//! Corrects the SPIR-V instructions that glslang writes.

use rspirv::spirv::{GlslStd450Op as GlslOp, Op, StorageClass};

use crate::shader::spirv::{Editor, Instruction};

/// glslang selects among whole arrays, which SPIR-V allows only from version 1.4.
pub(in crate::shader) fn split_selects(editor: &mut Editor) {
    editor.rewrite(|editor, item| match (item.op, &item.args[..]) {
        (Op::Select, &[condition, a, b]) => editor.select(condition, [a, b]),
        _ => None,
    });
}

/// Gives HLSL's operators and intrinsics their own meaning. glslang compiles them as the GLSL ones
/// of a similar name.
pub(in crate::shader) fn fix_hlsl_operations(editor: &mut Editor) {
    editor.rewrite(by_column);
    editor.rewrite(operation);
    zero_static_variables(editor);
}

/// HLSL's functions take whole matrices, and SPIR-V's do not.
fn by_column(editor: &mut Editor, item: &Instruction) -> Option<u32> {
    editor.glsl_std_call(item).filter(|&function| function != GlslOp::MatrixInverse)?;
    editor.get(item.ty).filter(|ty| ty.op == Op::TypeMatrix)?;
    let operands = item.args[2..].iter().map(|&operand| editor.split(operand));
    let operands = operands.collect::<Option<Vec<_>>>()?;
    let mut columns = Vec::new();
    for (index, ty) in editor.parts(item.ty)?.into_iter().enumerate() {
        let own = operands.iter().map(|columns| columns.get(index).copied());
        let args = [&item.args[..2], &own.collect::<Option<Vec<_>>>()?].concat();
        columns.push(editor.emit(Op::ExtInst, ty, &args));
    }
    Some(editor.emit(Op::CompositeConstruct, item.ty, &columns))
}

fn operation(editor: &mut Editor, item: &Instruction) -> Option<u32> {
    let (ty, numeric) = (item.ty, editor.numeric_type(item.ty)?);
    let is_integer = numeric.op == Op::TypeInt;
    Some(match (item.op, editor.glsl_std_call(item), &item.args[..]) {
        // A remainder has the sign of the dividend.
        (Op::SMod, _, args) => editor.emit(Op::SRem, ty, args),
        (Op::FMod, _, args) => editor.emit(Op::FRem, ty, args),
        // An atomic operation takes operands of either signedness.
        (op, _, &[pointer, ..]) if item.is_integer_atomic() && is_integer => {
            let (target, mut args) = (editor.pointee(pointer)?.1, item.args.clone());
            let first = if op == Op::AtomicCompareExchange { 4 } else { 3 };
            for operand in args.get_mut(first..)? {
                *operand = editor.bitcast(*operand, target);
            }
            let old = editor.emit(op, target, &args);
            editor.bitcast(old, ty)
        }
        (_, Some(GlslOp::Round), &[set, _, value]) => {
            editor.emit(Op::ExtInst, ty, &[set, GlslOp::RoundEven as u32, value])
        }
        // `mad` takes integers too.
        (_, Some(GlslOp::Fma), &[_, _, a, b, c]) if is_integer => {
            let product = editor.emit(Op::IMul, ty, &[a, b]);
            editor.emit(Op::IAdd, ty, &[product, c])
        }
        // HLSL's `ldexp` takes a float as its exponent.
        (_, Some(GlslOp::Ldexp), &[set, _, value, exponent]) if editor.type_of(exponent)? == ty => {
            let power = editor.emit(Op::ExtInst, ty, &[set, GlslOp::Exp2 as u32, exponent]);
            editor.emit(Op::FMul, ty, &[value, power])
        }
        // `dot` takes integers too.
        (Op::Dot, _, &[a, b]) if is_integer => {
            let products = editor.emit(Op::IMul, editor.type_of(a)?, &[a, b]);
            editor.sum(products)?
        }
        _ => return None,
    })
}

/// A `static` variable with no initialiser starts as zero.
fn zero_static_variables(editor: &mut Editor) {
    const PRIVATE: u32 = StorageClass::Private as u32;
    let is_bare = |item: &mut Instruction| item.op == Op::Variable && item.args[..] == [PRIVATE];
    for variable in editor.globals.extract_if(.., is_bare).collect::<Vec<_>>() {
        let ty = editor.pointee(variable.id).map(|(_, ty)| ty);
        let zero = ty.map(|ty| editor.declare(Op::ConstantNull, ty, &[]));
        editor.globals.push(variable.with_args(&[&[PRIVATE], zero.as_slice()].concat()));
    }
}
