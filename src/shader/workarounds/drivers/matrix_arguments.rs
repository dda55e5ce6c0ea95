//! Adreno's drivers miscompile a function that takes a matrix by value (wgpu 4505). So an argument
//! that holds one is passed by pointer, as glslang passes it.

use bevy::platform::collections::HashSet;
use rspirv::spirv::{Op, StorageClass};

use crate::shader::spirv::{Editor, Instruction};

pub(super) fn pass_by_pointer(editor: &mut Editor) {
    let mut with_matrix = HashSet::new();
    for ty in &editor.globals {
        let is_composite = matches!(ty.op, Op::TypeArray | Op::TypeStruct);
        if ty.op == Op::TypeMatrix
            || is_composite && ty.args.iter().any(|part| with_matrix.contains(part))
        {
            with_matrix.insert(ty.id);
        }
    }
    let is_by_value =
        |it: &Instruction| it.op == Op::FunctionParameter && with_matrix.contains(&it.ty);
    if !editor.code.iter().any(is_by_value) {
        return;
    }
    editor.rewrite(|editor, item| {
        if is_by_value(item) {
            let ty = editor.pointer(StorageClass::Function, item.ty);
            let pointer = editor.emit(Op::FunctionParameter, ty, &[]);
            return Some(editor.push_first(Instruction::new(
                Op::Load,
                item.ty,
                item.id,
                &[pointer],
            )));
        }
        let mut args = (item.op == Op::FunctionCall).then(|| item.args.clone())?;
        for argument in args.iter_mut().skip(1) {
            if let Some(ty) = editor.type_of(*argument).filter(|ty| with_matrix.contains(ty)) {
                let value = std::mem::replace(argument, editor.variable(ty));
                editor.statement(Op::Store, &[*argument, value]);
            }
        }
        Some(editor.push(item.with_args(&args)))
    });
    editor.retype_functions();
}
