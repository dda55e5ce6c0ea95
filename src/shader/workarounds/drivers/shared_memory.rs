//! naga gives every array a stride and every member an offset. Vulkan forbids those in shared
//! memory, and Adreno's drivers refuse them (wgpu 7696).

use rspirv::spirv::{Capability, Op, StorageClass};

use super::plain_types::PlainTypes;
use crate::shader::spirv::{Editor, Instruction};

const SHARED: u32 = StorageClass::Workgroup as u32;

/// Points shared memory at plain types, and converts whole values as they are loaded and stored.
pub(super) fn drop_layouts(editor: &mut Editor) {
    let shares_composite = |item: &Instruction| {
        item.op == Op::TypePointer
            && item.arg(0) == SHARED
            && editor
                .get(item.arg(1))
                .is_some_and(|ty| matches!(ty.op, Op::TypeArray | Op::TypeStruct))
    };
    let is_unsupported = |item: &Instruction| match item.op {
        Op::Capability => item.arg(0) == Capability::WorkgroupMemoryExplicitLayoutKHR as u32,
        // naga writes no initialiser for shared memory, and no `OpCopyMemory`.
        Op::Variable => item.arg(0) == SHARED && item.args.len() > 1,
        op => op == Op::CopyMemory,
    };
    if editor.globals.iter().any(shares_composite)
        && !editor.globals.iter().chain(&editor.code).any(is_unsupported)
    {
        editor.transaction(retype);
    }
}

/// Returns `None` if no type has a layout, or if some value cannot be converted.
fn retype(editor: &mut Editor) -> Option<()> {
    let (mut plain, mut is_changed) = (PlainTypes::new(editor), false);
    let mut index = 0;
    while let Some(pointer) = editor.globals.get(index).cloned() {
        if pointer.op == Op::TypePointer && pointer.arg(0) == SHARED {
            let len = editor.globals.len();
            let target = plain.of(editor, pointer.arg(1))?;
            is_changed |= target != pointer.arg(1);
            editor.redeclare(index, pointer.with_args(&[SHARED, target]));
            // The new types must come before the pointer.
            let added = editor.globals.len() - len;
            editor.globals[index..].rotate_right(added);
            index += added;
        }
        index += 1;
    }

    let mut is_complete = is_changed;
    editor.rewrite(|editor, item| {
        let is_access = matches!(item.op, Op::Load | Op::Store);
        let (class, target) = editor.pointee(item.arg(0)).filter(|_| is_access)?;
        let moved = if item.op == Op::Load { item.ty } else { editor.type_of(item.arg(1))? };
        if class != StorageClass::Workgroup || moved == target {
            return None;
        }
        let result = if item.op == Op::Load {
            let value = editor.emit(Op::Load, target, &item.args);
            editor.copy_as(value, moved)
        } else {
            editor.copy_as(item.arg(1), target).map(|value| {
                editor.statement(Op::Store, &[&[item.arg(0), value], &item.args[2..]].concat())
            })
        };
        is_complete &= result.is_some();
        result
    });
    is_complete.then_some(())
}
