//! naga carries a value out of its scope in a local variable, which cannot hold a pointer, an image
//! or a sampler. Optimised SPIR-V uses those far from their definitions, so this pass recomputes
//! each one where it is used.

use rspirv::spirv::Op;

use crate::shader::{
    limits::NESTING,
    spirv::{Editor, Instruction},
};

pub(super) fn at_use(editor: &mut Editor, item: &Instruction) -> Option<u32> {
    if is_rematerialized(editor, item) {
        return Some(0);
    }
    let args = rematerialize_operands(editor, item, 0).filter(|args| item.args[..] != args[..])?;
    Some(editor.push(item.with_args(&args)))
}

fn is_rematerialized(editor: &Editor, item: &Instruction) -> bool {
    let ty = editor.get(item.ty).map(|ty| ty.op);
    matches!(ty, Some(Op::TypePointer | Op::TypeImage | Op::TypeSampler | Op::TypeSampledImage))
        && matches!(
            item.op,
            Op::AccessChain
                | Op::InBoundsAccessChain
                | Op::CopyObject
                | Op::Load
                | Op::SampledImage
                | Op::Image
        )
}

fn rematerialize_operands(
    editor: &mut Editor,
    item: &Instruction,
    depth: usize,
) -> Option<Vec<u32>> {
    let mut args = (depth < NESTING.max && !editor.is_over_budget()).then(|| item.args.to_vec())?;
    // Wherever these can be an operand, the ids come before any literal.
    let ids = match item.op {
        Op::ExtInst => args.get_mut(2..)?,
        _ if args.starts_with(&item.references) => &mut args[..item.references.len()],
        _ => return None,
    };
    for id in ids {
        if let Some(original) = editor.get(*id).filter(|it| is_rematerialized(editor, it)).cloned()
        {
            let operands = rematerialize_operands(editor, &original, depth + 1)?;
            *id = editor.emit(original.op, original.ty, &operands);
        }
    }
    Some(args)
}
