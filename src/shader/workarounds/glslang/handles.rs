//! glslang copies a texture or sampler into a local variable to pass it, and leaves that for an
//! optimiser to make legal. Vulkan forbids it, and drivers crash on it.

use std::collections::HashMap;

use rspirv::spirv::{Op, StorageClass};

use crate::shader::spirv::{Editor, Instruction};

/// Uses the original in place of each copy. Returns `None` if a variable is assigned more than
/// once, or if a struct holds a texture or a sampler.
pub(in crate::shader) fn forward_handles(editor: &mut Editor) -> Option<()> {
    let is_handle = |editor: &Editor, ty| {
        editor.get(ty).is_some_and(|ty| matches!(ty.op, Op::TypeImage | Op::TypeSampler))
    };
    let mut originals = HashMap::new();
    for store in editor.code.iter().filter(|item| item.op == Op::Store) {
        let (copy, value) = (editor.get(store.arg(0))?, editor.get(store.arg(1))?);
        if is_handle(editor, value.ty) {
            let is_local = copy.op == Op::Variable && copy.arg(0) == StorageClass::Function as u32;
            let original = originals.get(&value.arg(0)).copied().unwrap_or(value.arg(0));
            if !is_local || value.op != Op::Load || originals.insert(copy.id, original).is_some() {
                return None;
            }
        }
    }
    if originals.is_empty() {
        return Some(());
    }
    editor.rewrite(|editor, item| match item.op {
        Op::Variable => originals.contains_key(&item.id).then_some(0),
        Op::Store => originals.contains_key(&item.arg(0)).then_some(0),
        Op::Load | Op::FunctionCall => {
            let args: Vec<_> =
                item.args.iter().map(|id| *originals.get(id).unwrap_or(id)).collect();
            Some(editor.push(item.with_args(&args)))
        }
        Op::FunctionParameter => {
            let (_, handle) = editor.pointee(item.id).filter(|it| is_handle(editor, it.1))?;
            let ty = editor.pointer(StorageClass::UniformConstant, handle);
            Some(editor.push(Instruction { ty, ..item.clone() }))
        }
        _ => None,
    });
    editor.retype_functions();
    editor.remove_annotations(|id| originals.contains_key(id));
    Some(())
}
