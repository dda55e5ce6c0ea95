//! WGSL and HLSL use only the low bits of a shift's count. SPIR-V leaves a longer shift undefined,
//! and neither naga nor glslang masks the count.

use rspirv::spirv::Op;

use crate::shader::spirv::{Editor, Instruction};

pub(super) fn mask_count(editor: &mut Editor, item: &Instruction) -> Option<u32> {
    let (Op::ShiftLeftLogical | Op::ShiftRightLogical | Op::ShiftRightArithmetic, &[value, count]) =
        (item.op, &item.args[..])
    else {
        return None;
    };
    let (longest, counts) =
        (editor.numeric_type(item.ty)?.bits.checked_sub(1)?, editor.type_of(count)?);
    if editor.literal(count).is_some_and(|count| count <= longest) {
        return None;
    }
    let mask = editor.constant(editor.numeric_type(counts)?, longest.into());
    let count = editor.emit(Op::BitwiseAnd, counts, &[count, mask]);
    Some(editor.emit(item.op, item.ty, &[value, count]))
}
