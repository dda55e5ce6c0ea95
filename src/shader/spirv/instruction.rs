//! One instruction, read with the help of rspirv's grammar.
//!
//! rspirv's own parser panics on some malformed input, and refuses debug text that is not UTF-8.

use rspirv::{
    grammar::{INSTRUCTION_TABLE, OperandKind as Kind, OperandQuantifier},
    spirv::Op,
};
use smallvec::SmallVec;

/// An instruction. Zero is not a valid id, so `ty` and `id` are zero where it has none.
#[derive(Clone, Debug)]
pub(in crate::shader) struct Instruction {
    pub op: Op,
    pub ty: u32,
    pub id: u32,
    /// The words after the type and the id.
    pub args: SmallVec<[u32; 4]>,
    /// The ids among `args`, up to the first operand whose length depends on its value. No pointer
    /// to a resource comes after such an operand.
    pub references: SmallVec<[u32; 4]>,
}

impl Instruction {
    pub fn new(op: Op, ty: u32, id: u32, args: &[u32]) -> Self {
        let words = [ty, id].into_iter().filter(|&id| id != 0).chain(args.iter().copied());
        let parsed = Self::parse(op as u32, &words.collect::<SmallVec<[u32; 8]>>());
        let references = parsed.map(|parsed| parsed.references).unwrap_or_default();
        Self { op, ty, id, args: args.into(), references }
    }

    pub fn with_args(&self, args: &[u32]) -> Self {
        Self::new(self.op, self.ty, self.id, args)
    }

    /// Whether it is one of the core atomic instructions. Their load, store and exchange also take
    /// floats.
    pub fn is_integer_atomic(&self) -> bool {
        (Op::AtomicLoad as u32..=Op::AtomicXor as u32).contains(&(self.op as u32))
    }

    pub fn parse(opcode: u32, mut words: &[u32]) -> Result<Self, String> {
        let grammar = INSTRUCTION_TABLE
            .lookup_opcode(opcode)
            .ok_or_else(|| format!("opcode {opcode} is unknown"))?;
        let malformed = || format!("an Op{} has the wrong operands", grammar.opname);
        let mut operands = grammar.operands;
        let mut leading = |kind| match operands.first() {
            Some(operand) if operand.kind == kind => {
                operands = &operands[1..];
                words.split_off_first().copied().filter(|&id| id != 0).ok_or_else(malformed)
            }
            _ => Ok(0),
        };
        let (ty, id) = (leading(Kind::IdResultType)?, leading(Kind::IdResult)?);
        let mut this =
            Self { op: grammar.opcode, ty, id, args: words.into(), references: SmallVec::new() };

        for operand in operands {
            if words.is_empty() && operand.quantifier == OperandQuantifier::One {
                return Err(malformed());
            }
            while !words.is_empty() {
                let len = match operand.kind {
                    Kind::IdRef
                    | Kind::IdScope
                    | Kind::IdMemorySemantics
                    | Kind::PairIdRefIdRef => {
                        this.references.push(words[0]);
                        1
                    }
                    Kind::LiteralString => {
                        words.iter().position(|word| word >> 24 == 0).ok_or_else(malformed)? + 1
                    }
                    Kind::ImageOperands
                    | Kind::MemoryAccess
                    | Kind::LoopControl
                    | Kind::Decoration
                    | Kind::ExecutionMode
                    | Kind::TensorOperands
                    | Kind::TensorAddressingOperands
                    | Kind::LiteralContextDependentNumber
                    | Kind::LiteralSpecConstantOpInteger
                    | Kind::PairLiteralIntegerIdRef
                    | Kind::PairIdRefLiteralInteger => return Ok(this),
                    // Some extended instruction sets take literals.
                    Kind::LiteralExtInstInteger => return Ok(this),
                    _ => 1,
                };
                words = &words[len..];
                if operand.quantifier != OperandQuantifier::ZeroOrMore {
                    break;
                }
            }
        }
        if words.is_empty() { Ok(this) } else { Err(malformed()) }
    }

    pub fn arg(&self, index: usize) -> u32 {
        self.args.get(index).copied().unwrap_or(0)
    }

    /// The text that starts at an argument.
    pub fn string(&self, index: usize) -> String {
        let bytes = self.args.iter().skip(index).flat_map(|word| word.to_le_bytes());
        String::from_utf8_lossy(&bytes.take_while(|&byte| byte != 0).collect::<Vec<_>>()).into()
    }

    pub fn write(&self, words: &mut Vec<u32>) {
        let start = words.len();
        words.push(self.op as u32);
        words.extend([self.ty, self.id].into_iter().filter(|&id| id != 0));
        words.extend(&self.args);
        words[start] |= ((words.len() - start) as u32) << 16;
    }
}
