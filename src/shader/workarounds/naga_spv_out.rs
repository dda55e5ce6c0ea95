//! Bounds checks on buffers, for the modules in which naga cannot write them.
//!
//! naga can skip an access that is out of bounds, but not an atomic one. Its other policy clamps the
//! index, which would let the spare invocations of a last workgroup all add to the last element. So
//! such a module is written with no checks on buffers, and gets the skipping kind here.

use bevy::platform::collections::HashMap;
use rspirv::{
    binary::Assemble,
    dr::{Block, Builder, Instruction, Operand},
    spirv::{Op, SelectionControl, StorageClass, Word},
};

/// Adds the checks to naga's SPIR-V. Returns `None` if that is not of the expected form.
pub(in crate::shader) fn check_buffer_bounds(words: &[u32]) -> Option<Vec<u32>> {
    let mut module = rspirv::dr::load_words(words).ok()?;
    let with_id = |instruction: &Instruction| Some((instruction.result_id?, instruction.clone()));
    let definitions = module.all_inst_iter().filter_map(with_id).collect();
    let mut functions = std::mem::take(&mut module.functions);
    let mut checker = BoundsChecker { builder: Builder::new_from_module(module), definitions };
    for function in &mut functions {
        // A phi names the block that control comes from, which is now the last part of that block.
        let mut last_parts = HashMap::new();
        let mut phis = Vec::new();
        for block in std::mem::take(&mut function.blocks) {
            phis.extend(
                block
                    .instructions
                    .iter()
                    .filter(|i| i.class.opcode == Op::Phi)
                    .map(|i| i.result_id),
            );
            let (label, parts) = (block.label_id()?, checker.split(block)?);
            last_parts.insert(label, parts.last()?.label_id()?);
            function.blocks.extend(parts);
        }
        let all = function.blocks.iter_mut().flat_map(|block| &mut block.instructions);
        for phi in all.filter(|i| i.class.opcode == Op::Phi && phis.contains(&i.result_id)) {
            for parent in phi.operands.iter_mut().skip(1).step_by(2) {
                *parent = Operand::IdRef(*last_parts.get(&parent.id_ref_any()?)?);
            }
        }
    }
    let mut module = checker.builder.module();
    module.functions = functions;
    Some(module.assemble())
}

struct BoundsChecker {
    /// Gives out ids, types and constants.
    builder: Builder,
    definitions: HashMap<Word, Instruction>,
}

fn id_at(instruction: &Instruction, operand: usize) -> Option<Word> {
    instruction.operands.get(operand)?.id_ref_any()
}

fn ids<const N: usize>(ids: [Word; N]) -> Vec<Operand> {
    ids.map(Operand::IdRef).into()
}

fn block(label: Word, instructions: Vec<Instruction>) -> Block {
    Block { label: Some(Instruction::new(Op::Label, None, Some(label), Vec::new())), instructions }
}

impl BoundsChecker {
    /// Puts each access that may be out of bounds in a branch of its own.
    fn split(&mut self, whole: Block) -> Option<Vec<Block>> {
        let (mut parts, mut part) = (Vec::new(), block(whole.label_id()?, Vec::new()));
        for mut access in whole.instructions {
            let is_access = matches!(access.class.opcode, Op::Load | Op::Store)
                || access.class.opname.starts_with("Atomic");
            let checks = if is_access {
                self.checks(id_at(&access, 0)?, &mut part.instructions)?
            } else {
                vec![]
            };
            let boolean = self.builder.type_bool();
            let both =
                |a, b| self.emit(&mut part.instructions, Op::LogicalAnd, boolean, ids([a, b]));
            let Some(is_within) = checks.into_iter().reduce(both) else {
                part.instructions.push(access);
                continue;
            };
            let (before, inside, after) = (part.label_id()?, self.builder.id(), self.builder.id());
            let statement = |op, operands| Instruction::new(op, None, None, operands);
            let merge =
                vec![Operand::IdRef(after), Operand::SelectionControl(SelectionControl::NONE)];
            part.instructions.push(statement(Op::SelectionMerge, merge));
            part.instructions
                .push(statement(Op::BranchConditional, ids([is_within, inside, after])));
            parts.push(std::mem::replace(&mut part, block(after, Vec::new())));
            if let (Some(ty), Some(result)) = (access.result_type, access.result_id) {
                let (value, zero) = (self.builder.id(), self.builder.constant_null(ty));
                access.result_id = Some(value);
                let choices = ids([value, inside, zero, before]);
                part.instructions.push(Instruction::new(Op::Phi, Some(ty), Some(result), choices));
            }
            parts.push(block(inside, vec![access, statement(Op::Branch, ids([after]))]));
        }
        parts.push(part);
        Some(parts)
    }

    /// Emits a comparison for each index on the way to `pointer` that is not known to be in bounds.
    fn checks(&mut self, pointer: Word, code: &mut Vec<Instruction>) -> Option<Vec<Word>> {
        let (mut root, mut indices) = (self.definitions.get(&pointer)?, Vec::new());
        while root.class.opcode == Op::AccessChain {
            indices.splice(0..0, root.operands[1..].iter().filter_map(Operand::id_ref_any));
            root = self.definitions.get(&id_at(root, 0)?)?;
        }
        let is_buffer = matches!(
            root.operands.first(),
            Some(Operand::StorageClass(StorageClass::StorageBuffer | StorageClass::Uniform))
        );
        if !is_buffer {
            return Some(Vec::new());
        }
        let (variable, mut ty) =
            (root.result_id?, id_at(self.definitions.get(&root.result_type?)?, 1)?);
        let (boolean, unsigned) = (self.builder.type_bool(), self.builder.type_int(32, 0));
        let (mut checks, mut member) = (Vec::new(), 0);
        for index in indices {
            let outer = self.definitions.get(&ty)?.clone();
            let known =
                self.definitions.get(&index).filter(|index| index.class.opcode == Op::Constant);
            let length = match (outer.class.opcode, known.and_then(|index| index.operands.first()))
            {
                (Op::TypeStruct, Some(&Operand::LiteralBit32(place))) => {
                    (member, ty) = (place, id_at(&outer, place as usize)?);
                    continue;
                }
                // Only the last member of the block itself can be a runtime array.
                (Op::TypeRuntimeArray, _) => {
                    let operands = vec![Operand::IdRef(variable), Operand::LiteralBit32(member)];
                    Some(self.emit(code, Op::ArrayLength, unsigned, operands))
                }
                // naga's validator has checked constant indices.
                (_, Some(_)) => None,
                (_, None) => Some(match *outer.operands.get(1)? {
                    Operand::LiteralBit32(count) => self.builder.constant_bit32(unsigned, count),
                    ref length => length.id_ref_any()?,
                }),
            };
            checks.extend(
                length.map(|length| self.emit(code, Op::ULessThan, boolean, ids([index, length]))),
            );
            ty = id_at(&outer, 0)?;
        }
        Some(checks)
    }

    fn emit(
        &mut self,
        code: &mut Vec<Instruction>,
        op: Op,
        ty: Word,
        operands: Vec<Operand>,
    ) -> Word {
        let result = self.builder.id();
        code.push(Instruction::new(op, Some(ty), Some(result), operands));
        result
    }
}
