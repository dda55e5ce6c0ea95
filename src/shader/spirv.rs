//! Reads, specializes and reflects SPIR-V.
//!
//! The input may be anything, so nothing here trusts an id, a count or a length. It is no full
//! validator: what the instructions compute is the driver's to judge.

mod bindings;
mod capabilities;
mod constants;
mod editor;
mod entry;
mod formats;
#[cfg(any(feature = "cpu", feature = "portable"))]
mod freeze;
mod images;
mod index;
mod instruction;
mod operands;
#[cfg(any(feature = "cpu", feature = "portable"))]
mod placement;
mod program;
mod types;
mod usage;

pub(super) use bindings::{Resource, resources};
pub(super) use editor::Editor;
#[cfg(any(feature = "cpu", feature = "portable"))]
pub(super) use editor::Numbers;
pub(super) use images::spirv_format;
use index::Index;
pub(super) use instruction::Instruction;
pub(crate) use operands::Unusual;
pub(super) use program::Program;
use rspirv::spirv::{Capability, Op, StorageClass};
use usage::Usage;

use super::{ConstantInfo, Interface, PushBlock};
use crate::Result;

/// The interface of a program that has one entry point.
pub(super) fn reflect(program: &Program, constants: Vec<ConstantInfo>) -> Result<Interface> {
    let index = Index::new(program);
    let usage = Usage::new(&index)?;

    let blocks = index.variables(StorageClass::PushConstant);
    let push = blocks.min_by_key(|(variable, _)| !usage.uses(*variable));
    let push = push.map(|(variable, ty)| {
        PushBlock::new(&program.label, index.layout(ty)?, usage.uses(variable))
    });

    let shared =
        index.variables(StorageClass::Workgroup).filter(|(variable, _)| usage.uses(*variable));
    Ok(Interface {
        bindings: bindings::reflect(&index, &usage)?,
        push: push.transpose()?,
        workgroup_size: index.workgroup_size()?,
        shared_bytes: index.shared_bytes(shared.map(|(_, ty)| ty))?,
        capabilities: capabilities(program)?,
        extensions: program.all(Op::Extension).map(|extension| extension.string(0)).collect(),
        unusual: operands::unusual(&index),
        version: program.version(),
        constants,
    })
}

pub(super) fn capabilities(program: &Program) -> Result<Vec<Capability>> {
    let capabilities = program.all(Op::Capability).map(|instruction| {
        let number = instruction.arg(0);
        Capability::from_u32(number)
            .ok_or_else(|| program.error(format!("capability {number} is unknown")))
    });
    capabilities.collect()
}
