//! Operations whose operands need a feature that no capability stands for.

use std::collections::HashMap;

use rspirv::spirv::{Op, StorageClass};

use super::{index::Index, instruction::Instruction};
use crate::shader::Scalar;

/// A kind of operation, on a type or in a memory that not every device allows it for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unusual {
    /// A subgroup operation on 8-bit, 16-bit or 64-bit integers, or on `f16`.
    SubgroupType,
    SharedInt64Atomic,
    /// A load, a store or an exchange, unless it `adds`.
    FloatAtomic {
        is_shared: bool,
        adds: bool,
    },
}

pub(super) fn unusual(index: &Index) -> Vec<Unusual> {
    let all = &index.program.instructions;
    let types: HashMap<_, _> = all.iter().map(|item| (item.id, item.ty)).collect();
    let type_of = |id| index.get(*types.get(&id)?).ok();
    let scalar = |ty: &Instruction| {
        index.scalar(if ty.op == Op::TypeVector { ty.arg(0) } else { ty.id }).ok()
    };
    let judge = |item: &Instruction| {
        let code = item.op as u32;
        if (Op::GroupNonUniformElect as u32..=Op::GroupNonUniformQuadSwap as u32).contains(&code) {
            // This one alone gives another type than it takes.
            let ty = if item.op == Op::GroupNonUniformAllEqual {
                type_of(item.arg(1))
            } else {
                index.get(item.ty).ok()
            };
            return scalar(ty?)
                .filter(|&it| it.size() != 4 && it != Scalar::F64)
                .map(|_| Unusual::SubgroupType);
        }
        let adds = item.op == Op::AtomicFAddEXT;
        let is_atomic = adds || item.is_integer_atomic();
        let pointer = type_of(item.arg(0)).filter(|_| is_atomic)?;
        let is_shared = pointer.arg(0) == StorageClass::Workgroup as u32;
        match index.scalar(pointer.arg(1)).ok()? {
            Scalar::U64 | Scalar::I64 if is_shared => Some(Unusual::SharedInt64Atomic),
            Scalar::F32 => Some(Unusual::FloatAtomic { is_shared, adds }),
            _ => None,
        }
    };
    let mut found: Vec<_> = all.iter().filter_map(judge).collect();
    found.dedup();
    found
}
