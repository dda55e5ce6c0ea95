//! Vulkan requires an index into push constants to be dynamically uniform. With any other, AMD's
//! drivers give every invocation the first one's element (wgpu 8612 and 9902). So this pass copies
//! the indexed array to a local variable first.

use bevy::platform::collections::HashSet;
use rspirv::spirv::{Capability, Op, StorageClass};

use super::plain_types::PlainTypes;
use crate::shader::{
    limits::NESTING,
    spirv::{Editor, Instruction},
};

pub(super) fn index_copies(editor: &mut Editor) {
    let is_varying = |item: &&Instruction| {
        path(editor, item.id)
            .is_some_and(|(_, indices)| fixed_len(editor, &indices) < indices.len())
    };
    let varying = editor.code.iter().filter(|item| is_chain(item)).filter(is_varying);
    let varying: HashSet<_> = varying.map(|item| item.id).collect();
    let uses_otherwise = |item: &Instruction| {
        item.op != Op::Load
            && !is_chain(item)
            && item.references.iter().any(|id| varying.contains(id))
    };
    if !varying.is_empty() && !editor.code.iter().any(uses_otherwise) {
        editor.transaction(|editor| replace_loads(editor, &varying));
    }
}

/// Replaces each load through one of the `varying` access chains, and removes those chains.
fn replace_loads(editor: &mut Editor, varying: &HashSet<u32>) -> Option<()> {
    let (mut plain, mut is_complete) = (PlainTypes::new(editor), true);
    editor.rewrite(|editor, item| {
        if item.op != Op::Load || !varying.contains(&item.arg(0)) {
            return varying.contains(&item.id).then_some(0);
        }
        let value = load_from_copy(editor, &mut plain, item);
        is_complete &= value.is_some();
        value
    });
    editor.remove_annotations(|id| varying.contains(id));
    is_complete.then_some(())
}

fn is_chain(item: &Instruction) -> bool {
    matches!(item.op, Op::AccessChain | Op::InBoundsAccessChain)
}

/// The block of push constants that a pointer points into, and the indices on the way.
fn path(editor: &Editor, mut pointer: u32) -> Option<(u32, Vec<u32>)> {
    editor.pointee(pointer).filter(|(class, _)| *class == StorageClass::PushConstant)?;
    let mut indices = Vec::new();
    for _ in 0..NESTING.max {
        let Some(chain) = editor.get(pointer).filter(|item| is_chain(item)) else { break };
        indices.splice(0..0, chain.args[1..].iter().copied());
        pointer = chain.arg(0);
    }
    Some((pointer, indices))
}

/// How many indices are constants, from the first on.
fn fixed_len(editor: &Editor, indices: &[u32]) -> usize {
    indices.iter().take_while(|&&index| editor.literal(index).is_some()).count()
}

fn load_from_copy(editor: &mut Editor, plain: &mut PlainTypes, load: &Instruction) -> Option<u32> {
    let (block, indices) = path(editor, load.arg(0))?;
    let (fixed, rest) = indices.split_at(fixed_len(editor, &indices));
    let part = |ty, &index| editor.parts(ty)?.get(editor.literal(index)? as usize).copied();
    let indexed = fixed.iter().try_fold(editor.pointee(block)?.1, part)?;
    if !fits_a_variable(editor, indexed, 0) {
        return None;
    }
    let pointer = editor.pointer(StorageClass::PushConstant, indexed);
    let pointer = editor.emit(Op::AccessChain, pointer, &[&[block], fixed].concat());
    let (value, local) = (editor.emit(Op::Load, indexed, &[pointer]), plain.of(editor, indexed)?);
    let (value, copy) = (editor.copy_as(value, local)?, editor.variable(local));
    editor.statement(Op::Store, &[copy, value]);

    let element = plain.of(editor, load.ty)?;
    let pointer = editor.pointer(StorageClass::Function, element);
    let pointer = editor.emit(Op::AccessChain, pointer, &[&[copy], rest].concat());
    let value = editor.emit(Op::Load, element, &[pointer]);
    editor.copy_as(value, load.ty)
}

/// Whether a local variable can have this type. A block may hold 8-bit or 16-bit numbers without
/// the capability that a variable of them needs.
fn fits_a_variable(editor: &Editor, ty: u32, depth: usize) -> bool {
    let needed = match editor.numeric_type(ty).map(|numeric| (numeric.op, numeric.bits)) {
        Some((Op::TypeInt, 8)) => Capability::Int8,
        Some((Op::TypeInt, 16)) => Capability::Int16,
        Some((Op::TypeFloat, 16)) => Capability::Float16,
        Some(_) => return true,
        None => {
            let parts = editor.parts(ty).filter(|_| depth < NESTING.max);
            return parts.is_some_and(|mut parts| {
                parts.dedup();
                parts.iter().all(|&part| fits_a_variable(editor, part, depth + 1))
            });
        }
    };
    editor.globals.iter().any(|item| item.op == Op::Capability && item.arg(0) == needed as u32)
}
