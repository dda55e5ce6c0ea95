//! Vulkan wants an index into push constants to be the same in all invocations. AMD's drivers give
//! them all the first one's element (wgpu 8612 and 9902). So what is indexed is a local copy.

use bevy::platform::collections::HashSet;
use rspirv::spirv::{Capability, Op, StorageClass};

use super::plain_types::PlainTypes;
use crate::shader::{
    limits::NESTING,
    spirv::{Editor, Instruction},
};

pub(super) fn index_copies(editor: &mut Editor) -> Option<()> {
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
    if varying.is_empty() || editor.code.iter().any(uses_otherwise) {
        return None;
    }
    let (mut plain, mut is_whole) = (PlainTypes::new(editor), true);
    editor.rewrite(|editor, item| {
        if item.op != Op::Load || !varying.contains(&item.arg(0)) {
            return varying.contains(&item.id).then_some(0);
        }
        let value = load_from_copy(editor, &mut plain, item);
        is_whole &= value.is_some();
        value
    });
    editor.forget(|id| varying.contains(id));
    is_whole.then_some(())
}

fn is_chain(item: &Instruction) -> bool {
    matches!(item.op, Op::AccessChain | Op::InBoundsAccessChain)
}

/// The block of push constants that a pointer points into, and the indices on the way.
fn path(editor: &Editor, mut pointer: u32) -> Option<(u32, Vec<u32>)> {
    editor.pointee(pointer).filter(|(class, _)| *class == StorageClass::PushConstant)?;
    let mut indices = Vec::new();
    for _ in 0..NESTING.most {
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

/// A narrow number may be in a block without the capability that a variable of it needs.
fn fits_a_variable(editor: &Editor, ty: u32, depth: usize) -> bool {
    let needed = match editor.numbers(ty).map(|numbers| (numbers.op, numbers.bits)) {
        Some((Op::TypeInt, 8)) => Capability::Int8,
        Some((Op::TypeInt, 16)) => Capability::Int16,
        Some((Op::TypeFloat, 16)) => Capability::Float16,
        Some(_) => return true,
        None => {
            let parts = editor.parts(ty).filter(|_| depth < NESTING.most);
            return parts.is_some_and(|mut parts| {
                parts.dedup();
                parts.iter().all(|&part| fits_a_variable(editor, part, depth + 1))
            });
        }
    };
    editor.globals.iter().any(|item| item.op == Op::Capability && item.arg(0) == needed as u32)
}
