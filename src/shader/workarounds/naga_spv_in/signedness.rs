//! In SPIR-V an operation says whether its integers are signed. naga goes by their types, and so
//! shifts, divides, compares or converts them wrongly where the two differ.

use rspirv::spirv::{GlslStd450Op as GlslOp, Op};

use crate::shader::spirv::{Editor, Instruction, NumericType};

/// Casts the operands to the signedness that the operation means, and the result back.
pub(super) fn make_explicit(editor: &mut Editor, item: &Instruction) -> Option<u32> {
    use GlslOp::*;
    let own = editor.numeric_type(item.ty)?.is_signed;
    let (is_signed, operands) = match (item.op, editor.glsl_std_call(item)) {
        (Op::SDiv, _) => (true, 0..2),
        (Op::UDiv | Op::UMod, _) => (false, 0..2),
        (Op::ShiftRightArithmetic | Op::BitFieldSExtract | Op::ConvertSToF | Op::SConvert, _) => {
            (true, 0..1)
        }
        (Op::ShiftRightLogical | Op::BitFieldUExtract | Op::ConvertUToF | Op::UConvert, _) => {
            (false, 0..1)
        }
        (Op::ConvertFToS, _) => (true, 0..0),
        (Op::ConvertFToU, _) => (false, 0..0),
        (Op::ShiftLeftLogical | Op::BitCount, _) => (own, 0..1),
        (_, Some(SAbs | SSign | SMin | SMax | SClamp | FindSMsb)) => (true, 2..item.args.len()),
        (_, Some(UMin | UMax | UClamp | FindUMsb)) => (false, 2..item.args.len()),
        (_, Some(FindILsb)) => (own, 2..3),
        // Its exponent must be signed.
        (_, Some(Ldexp)) => (true, 3..4),
        _ => return None,
    };
    let with_sign = |editor: &mut Editor, ty| {
        let numeric = editor.numeric_type(ty)?;
        Some(if numeric.op == Op::TypeInt {
            editor.type_for(NumericType { is_signed, ..numeric })
        } else {
            ty
        })
    };
    let mut args = item.args.clone();
    for operand in args.get_mut(operands)? {
        let to = with_sign(editor, editor.type_of(*operand)?)?;
        *operand = editor.bitcast(*operand, to);
    }
    let ty = with_sign(editor, item.ty)?;
    let result = editor.emit(item.op, ty, &args);
    Some(editor.bitcast(result, item.ty))
}
