//! Sets specialization constants, and works out the sizes that depend on them.

use std::collections::{BTreeMap, HashMap};

use rspirv::spirv::{Decoration, Op};
use smallvec::{SmallVec, smallvec};

use super::{instruction::Instruction, program::Program, symbols::SymbolTable};
use crate::{
    error::Result,
    shader::{Constant, ConstantInfo, ConstantKey, Scalar, constant},
};

/// A scalar or a vector, as the bits of each component.
#[derive(Clone)]
pub(super) struct Value {
    pub parts: SmallVec<[u64; 4]>,
    bits: u32,
}

impl Value {
    /// A component, both zero-extended and sign-extended. A scalar is broadcast to every component.
    fn part(&self, index: usize) -> Option<(u64, i64)> {
        let part = *self.parts.get(if self.parts.len() == 1 { 0 } else { index })?;
        Some((part, (part << (64 - self.bits)) as i64 >> (64 - self.bits)))
    }
}

impl Program {
    /// Makes the given values the constants' defaults.
    ///
    /// Gives the constants that are declared, and the bytes of those that were set.
    pub fn specialize(
        &mut self,
        given: &[(ConstantKey, Constant)],
    ) -> Result<(Vec<ConstantInfo>, Vec<(u32, Vec<u8>)>)> {
        let symbols = SymbolTable::new(self);
        // Several constants may share an id, as `local_size_x_id` and a named one do.
        let (mut declared, mut ids) = (BTreeMap::new(), HashMap::new());
        for item in symbols.globals {
            let Some(id) = symbols.decoration(item.id, Decoration::SpecId) else { continue };
            let scalar = match item.op {
                Op::SpecConstant => Some(symbols.scalar(item.ty)?),
                Op::SpecConstantTrue | Op::SpecConstantFalse => None,
                _ => continue,
            };
            let name = Some(symbols.name(item.id).to_owned()).filter(|name| !name.is_empty());
            let info =
                declared.entry(id).or_insert(ConstantInfo { name: None, id: Some(id), scalar });
            info.name = info.name.take().or(name);
            ids.insert(item.id, id);
        }
        let declared: Vec<_> = declared.into_values().collect();
        let values = constant::assign(&self.label, &declared, given)?;
        let set = declared.iter().zip(values).filter_map(|(info, value)| {
            Some((info.id?, (value?.to_bits(info.scalar)?, info.scalar.map_or(4, Scalar::size))))
        });
        let set: BTreeMap<_, _> = set.collect();

        for item in &mut self.instructions {
            let Some(&(bits, _)) = ids.get(&item.id).and_then(|id| set.get(id)) else { continue };
            if item.op == Op::SpecConstant {
                item.args
                    .iter_mut()
                    .zip([bits, bits >> 32])
                    .for_each(|(word, bits)| *word = bits as u32);
            } else {
                item.op = if bits == 0 { Op::SpecConstantFalse } else { Op::SpecConstantTrue };
            }
        }
        let bytes =
            set.into_iter().map(|(id, (bits, size))| (id, bits.to_le_bytes()[..size].to_vec()));
        Ok((declared, bytes.collect()))
    }
}

impl SymbolTable<'_> {
    /// A scalar constant's bits.
    pub fn number(&self, id: u32) -> Option<u64> {
        self.values.get(&id)?.parts.first().copied()
    }
}

/// Evaluates a constant from those before it. Only integers and bools are evaluated, since only
/// they can size an array or a workgroup.
pub(super) fn evaluate(symbols: &SymbolTable, item: &Instruction) -> Option<Value> {
    let mut ty =
        symbols.get(Some(item.ty).filter(|&ty| ty != 0 && item.op != Op::Variable)?).ok()?;
    let mut len = 1;
    if ty.op == Op::TypeVector {
        (len, ty) = (ty.arg(1).min(4) as usize, symbols.get(ty.arg(0)).ok()?);
    }
    let bits = match (ty.op, ty.arg(0)) {
        (Op::TypeBool, _) => 1,
        (Op::TypeInt, bits @ 1..=64) => bits,
        _ => return None,
    };
    let parts: SmallVec<[u64; 4]> = match item.op {
        Op::Constant | Op::SpecConstant => {
            smallvec![u64::from(item.arg(0)) | u64::from(item.arg(1)) << 32]
        }
        Op::ConstantTrue | Op::SpecConstantTrue => smallvec![1],
        Op::ConstantFalse | Op::SpecConstantFalse | Op::ConstantNull | Op::Undef => {
            smallvec![0; len]
        }
        Op::ConstantComposite | Op::SpecConstantComposite => {
            item.args.iter().take(len).map(|&id| symbols.number(id)).collect::<Option<_>>()?
        }
        Op::ConstantCompositeReplicateEXT | Op::SpecConstantCompositeReplicateEXT => {
            smallvec![symbols.number(item.arg(0))?; len]
        }
        Op::SpecConstantOp => {
            (0..len).map(|part| operate(symbols, item, part)).collect::<Option<_>>()?
        }
        _ => return None,
    };
    Some(Value {
        parts: parts.into_iter().map(|part| part & u64::MAX >> (64 - bits)).collect(),
        bits,
    })
}

/// One component of an `OpSpecConstantOp`.
fn operate(symbols: &SymbolTable, item: &Instruction, part: usize) -> Option<u64> {
    let value = |position| symbols.values.get(&item.arg(position));
    let op = Op::from_u32(item.arg(0))?;
    match op {
        Op::CompositeExtract => {
            if let Some(vector) = value(1) {
                return vector.parts.get(item.arg(2) as usize).copied();
            }
            let member = item.args.iter().skip(2).try_fold(item.arg(1), |id, &position| {
                let whole = symbols.get(id).ok()?;
                let is_listed =
                    matches!(whole.op, Op::ConstantComposite | Op::SpecConstantComposite);
                is_listed.then(|| whole.arg(position as usize))
            });
            return Some(symbols.values.get(&member?)?.part(part)?.0);
        }
        Op::CompositeInsert => {
            return Some(value(if item.arg(3) as usize == part { 1 } else { 2 })?.part(part)?.0);
        }
        Op::VectorShuffle => {
            let mut both = value(1)?.parts.iter().chain(&value(2)?.parts);
            return both.nth(item.arg(3 + part) as usize).copied();
        }
        _ => {}
    }
    let (a, signed_a) = value(1)?.part(part)?;
    match op {
        Op::UConvert | Op::Bitcast => return Some(a),
        Op::SConvert => return Some(signed_a as u64),
        Op::SNegate => return Some(a.wrapping_neg()),
        Op::Not | Op::LogicalNot => return Some(!a),
        Op::Select => return Some(value(if a != 0 { 2 } else { 3 })?.part(part)?.0),
        _ => {}
    }
    let (b, signed_b) = value(2)?.part(part)?;
    Some(match op {
        Op::IAdd => a.wrapping_add(b),
        Op::ISub => a.wrapping_sub(b),
        Op::IMul => a.wrapping_mul(b),
        Op::UDiv => a.checked_div(b)?,
        Op::UMod => a.checked_rem(b)?,
        Op::SDiv => signed_a.checked_div(signed_b)? as u64,
        Op::SRem => signed_a.checked_rem(signed_b)? as u64,
        Op::SMod => {
            signed_a.checked_rem(signed_b)?.checked_add(signed_b)?.checked_rem(signed_b)? as u64
        }
        Op::ShiftLeftLogical => a.checked_shl(b.try_into().ok()?)?,
        Op::ShiftRightLogical => a.checked_shr(b.try_into().ok()?)?,
        Op::ShiftRightArithmetic => signed_a.checked_shr(b.try_into().ok()?)? as u64,
        Op::BitwiseOr | Op::LogicalOr => a | b,
        Op::BitwiseAnd | Op::LogicalAnd => a & b,
        Op::BitwiseXor => a ^ b,
        Op::IEqual | Op::LogicalEqual => (a == b).into(),
        Op::INotEqual | Op::LogicalNotEqual => (a != b).into(),
        Op::ULessThan => (a < b).into(),
        Op::ULessThanEqual => (a <= b).into(),
        Op::UGreaterThan => (a > b).into(),
        Op::UGreaterThanEqual => (a >= b).into(),
        Op::SLessThan => (signed_a < signed_b).into(),
        Op::SLessThanEqual => (signed_a <= signed_b).into(),
        Op::SGreaterThan => (signed_a > signed_b).into(),
        Op::SGreaterThanEqual => (signed_a >= signed_b).into(),
        _ => return None,
    })
}
