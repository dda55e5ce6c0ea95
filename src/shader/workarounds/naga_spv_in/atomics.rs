//! naga gives another type to a struct or array that an atomic operation reaches into, and then
//! refuses to copy it whole. So those copies go part by part.

use bevy::platform::collections::{HashMap, HashSet};
use rspirv::spirv::Op;

use crate::shader::{
    limits::NESTING,
    spirv::{Editor, NumericType},
};

pub(super) fn split_copies(editor: &mut Editor) {
    let (mut variables, mut with_atomics) = (HashMap::new(), HashSet::new());
    for item in &editor.code {
        let variable = variables.get(&item.arg(0)).copied().unwrap_or(item.arg(0));
        if matches!(item.op, Op::AccessChain | Op::InBoundsAccessChain) {
            variables.insert(item.id, variable);
        } else if item.is_integer_atomic() || item.op == Op::AtomicFAddEXT {
            with_atomics.insert(variable);
        }
    }
    editor.rewrite(|editor, item| {
        let pointer = item.arg(0);
        with_atomics.get(variables.get(&pointer).unwrap_or(&pointer))?;
        match item.op {
            Op::Load => copy(editor, pointer, None, 0),
            Op::Store => copy(editor, pointer, Some(item.arg(1)), 0),
            _ => None,
        }
    });
}

/// Stores `value` part by part, or loads part by part if it is `None`.
fn copy(editor: &mut Editor, pointer: u32, value: Option<u32>, depth: usize) -> Option<u32> {
    let (class, ty) =
        editor.pointee(pointer).filter(|_| depth < NESTING.max && !editor.is_over_budget())?;
    if !matches!(editor.get(ty)?.op, Op::TypeStruct | Op::TypeArray) {
        return Some(match value {
            Some(value) => editor.statement(Op::Store, &[pointer, value]),
            None => editor.emit(Op::Load, ty, &[pointer]),
        });
    }
    let mut parts = Vec::new();
    for (index, part) in (0..).zip(editor.parts(ty)?) {
        let (place, number) =
            (editor.pointer(class, part), editor.constant(NumericType::U32, index.into()));
        let place = editor.emit(Op::AccessChain, place, &[pointer, number]);
        let value = value.map(|value| editor.emit(Op::CompositeExtract, part, &[value, index]));
        parts.push(copy(editor, place, value, depth + 1)?);
    }
    Some(if value.is_some() { 0 } else { editor.emit(Op::CompositeConstruct, ty, &parts) })
}
