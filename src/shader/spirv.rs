//! Reads, specializes and reflects SPIR-V.
//!
//! The input may be malformed, so nothing here trusts an id, a count or a length. This is not a
//! full validator: it checks a module's structure, and not what its instructions compute.

mod bindings;
mod capabilities;
mod constants;
mod editor;
mod entry;
#[cfg(any(feature = "cpu", feature = "portable"))]
mod explicit_layout;
mod features;
mod formats;
#[cfg(any(feature = "cpu", feature = "portable"))]
mod freeze;
mod images;
mod instruction;
mod program;
mod symbols;
mod types;
mod usage;

pub(super) use bindings::{Resource, resources};
pub(super) use editor::Editor;
#[cfg(any(feature = "cpu", feature = "portable"))]
pub(super) use editor::NumericType;
pub(super) use formats::widen_texel;
pub(super) use instruction::Instruction;
pub(super) use program::Program;
use rspirv::spirv::{Capability, Op, StorageClass};
use symbols::SymbolTable;
use usage::Usage;

use super::{ConstantInfo, Interface, PushBlock};
use crate::error::Result;

/// The interface of a program that has one entry point.
pub(super) fn reflect(program: &Program, constants: Vec<ConstantInfo>) -> Result<Interface> {
    let symbols = SymbolTable::new(program);
    let usage = Usage::new(&symbols)?;

    let blocks = symbols.variables(StorageClass::PushConstant);
    let push = blocks.min_by_key(|(variable, _)| !usage.uses(*variable));
    let push = push.map(|(variable, ty)| {
        PushBlock::new(&program.label, symbols.layout(ty)?, usage.uses(variable))
    });

    let shared =
        symbols.variables(StorageClass::Workgroup).filter(|(variable, _)| usage.uses(*variable));
    Ok(Interface {
        bindings: bindings::reflect(&symbols, &usage)?,
        push: push.transpose()?,
        workgroup_size: symbols.workgroup_size()?,
        shared_bytes: symbols.shared_bytes(shared.map(|(_, ty)| ty))?,
        capabilities: capabilities(program)?,
        extensions: program.all(Op::Extension).map(|extension| extension.string(0)).collect(),
        extra_features: features::required(&symbols),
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
