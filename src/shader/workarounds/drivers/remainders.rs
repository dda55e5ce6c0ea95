//! Vulkan leaves `OpSRem` and `OpSMod` undefined for negative numbers, and NVIDIA's drivers take
//! those as unsigned: `-1 % 768` gives 255 (wgpu 9674). Division is defined for them.

use rspirv::spirv::Op;

use crate::shader::spirv::{Editor, Instruction};

pub(super) fn by_division(editor: &mut Editor, item: &Instruction) -> Option<u32> {
    let (Op::SRem | Op::SMod, &[dividend, divisor]) = (item.op, &item.args[..]) else {
        return None;
    };
    let (ty, numeric) = (item.ty, editor.numeric_type(item.ty)?);
    let quotient = editor.emit(Op::SDiv, ty, &[dividend, divisor]);
    let whole = editor.emit(Op::IMul, ty, &[quotient, divisor]);
    let remainder = editor.emit(Op::ISub, ty, &[dividend, whole]);
    if item.op == Op::SRem {
        return Some(remainder);
    }
    // A modulus has the divisor's sign.
    let (bools, zero) = (editor.bool_type(numeric), editor.constant(numeric, 0));
    let signs = editor.emit(Op::BitwiseXor, ty, &[remainder, divisor]);
    let signs_differ = editor.emit(Op::SLessThan, bools, &[signs, zero]);
    let has_sign = editor.emit(Op::INotEqual, bools, &[remainder, zero]);
    let is_wrong = editor.emit(Op::LogicalAnd, bools, &[signs_differ, has_sign]);
    let moved = editor.emit(Op::IAdd, ty, &[remainder, divisor]);
    Some(editor.emit(Op::Select, ty, &[is_wrong, moved, remainder]))
}
