//! Finds the operations that need a device feature which no SPIR-V capability implies.

use std::collections::HashMap;

use rspirv::spirv::{Op, StorageClass};

use super::{instruction::Instruction, symbols::SymbolTable};
use crate::shader::{ExtraFeature, Scalar};

pub(super) fn required(symbols: &SymbolTable) -> Vec<ExtraFeature> {
    let all = &symbols.program.instructions;
    let types: HashMap<_, _> = all.iter().map(|item| (item.id, item.ty)).collect();
    let type_of = |id| symbols.get(*types.get(&id)?).ok();
    let scalar = |ty: &Instruction| {
        symbols.scalar(if ty.op == Op::TypeVector { ty.arg(0) } else { ty.id }).ok()
    };
    let classify = |item: &Instruction| {
        let code = item.op as u32;
        if (Op::GroupNonUniformElect as u32..=Op::GroupNonUniformQuadSwap as u32).contains(&code) {
            // Only this operation has a result of another type than its operand.
            let ty = if item.op == Op::GroupNonUniformAllEqual {
                type_of(item.arg(1))
            } else {
                symbols.get(item.ty).ok()
            };
            return scalar(ty?)
                .filter(|&it| it.size() != 4 && it != Scalar::F64)
                .map(|_| ExtraFeature::SubgroupType);
        }
        let adds = item.op == Op::AtomicFAddEXT;
        let is_atomic = adds || item.is_integer_atomic();
        let pointer = type_of(item.arg(0)).filter(|_| is_atomic)?;
        let is_shared = pointer.arg(0) == StorageClass::Workgroup as u32;
        match symbols.scalar(pointer.arg(1)).ok()? {
            Scalar::U64 | Scalar::I64 if is_shared => Some(ExtraFeature::SharedInt64Atomic),
            Scalar::F32 => Some(ExtraFeature::FloatAtomic { is_shared, adds }),
            _ => None,
        }
    };
    let mut found: Vec<_> = all.iter().filter_map(classify).collect();
    found.dedup();
    found
}
