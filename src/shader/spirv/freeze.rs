//! Turns specialization constants into plain ones, since naga cannot read what is derived from them.

use rspirv::spirv::{Decoration, Op};
use smallvec::smallvec;

use super::{instruction::Instruction, program::Program, symbols::SymbolTable};

impl Program {
    /// Fixes each specialization constant at its current value. An `OpSpecConstantOp` that cannot
    /// be evaluated here stays as it is.
    pub fn freeze(&mut self) {
        let symbols = SymbolTable::new(self);
        let (mut frozen, mut next_id) = (Vec::new(), self.id_bound());
        let constant = |ty: u32, id: u32, bits: u64| {
            let (op, args) = match symbols.get(ty).map(|ty| (ty.op, ty.arg(0))) {
                Ok((Op::TypeBool, _)) => {
                    (if bits == 0 { Op::ConstantFalse } else { Op::ConstantTrue }, smallvec![])
                }
                Ok((_, 33..)) => (Op::Constant, smallvec![bits as u32, (bits >> 32) as u32]),
                _ => (Op::Constant, smallvec![bits as u32]),
            };
            Instruction { op, ty, id, args, references: smallvec![] }
        };
        for mut item in self.instructions.iter().cloned() {
            match (item.op, symbols.values.get(&item.id), symbols.get(item.ty)) {
                (Op::Decorate, ..) if item.arg(1) == Decoration::SpecId as u32 => continue,
                (Op::SpecConstant, ..) => item.op = Op::Constant,
                (Op::SpecConstantTrue, ..) => item.op = Op::ConstantTrue,
                (Op::SpecConstantFalse, ..) => item.op = Op::ConstantFalse,
                (Op::SpecConstantComposite, ..) => item.op = Op::ConstantComposite,
                (Op::SpecConstantOp, Some(value), Ok(ty)) if ty.op == Op::TypeVector => {
                    let ids = next_id..next_id + value.parts.len() as u32;
                    frozen.extend(
                        ids.clone()
                            .zip(&value.parts)
                            .map(|(id, &bits)| constant(ty.arg(0), id, bits)),
                    );
                    (next_id, item.op, item.args) = (ids.end, Op::ConstantComposite, ids.collect());
                }
                (Op::SpecConstantOp, Some(value), _) => {
                    item = constant(item.ty, item.id, value.parts[0])
                }
                _ => {}
            }
            frozen.push(item);
        }
        self.instructions = frozen;
        self.header[3] = next_id;
    }

    fn id_bound(&self) -> u32 {
        self.header[3]
    }
}
