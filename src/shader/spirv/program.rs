//! A whole module, from bytes to instructions and back.

use std::collections::HashSet;

use rspirv::spirv::{Decoration, MAGIC_NUMBER, Op, StorageClass};

use super::instruction::Instruction;
use crate::{
    error::{Error, Result},
    shader::limits::SOURCE_BYTES,
};

const HEADER_WORDS: usize = 5;
/// The specification's own limit. Drivers allocate a table of this length.
const MAX_ID_BOUND: u32 = 4_194_303;

pub(in crate::shader) struct Program {
    pub label: String,
    pub(super) header: [u32; HEADER_WORDS],
    pub(super) instructions: Vec<Instruction>,
}

impl Program {
    pub fn from_bytes(label: &str, bytes: &[u8]) -> Result<Self> {
        SOURCE_BYTES.check(bytes.len(), || label.into())?;
        let refuse =
            |problem: &str| Err(Error::Spirv { shader: label.into(), problem: problem.into() });
        let (words, rest) = bytes.as_chunks();
        let read = match words.first() {
            None if rest.is_empty() => return refuse("it is empty"),
            Some(&magic) if u32::from_le_bytes(magic) == MAGIC_NUMBER => u32::from_le_bytes,
            Some(&magic) if u32::from_be_bytes(magic) == MAGIC_NUMBER => u32::from_be_bytes,
            _ if str::from_utf8(bytes).is_ok_and(|text| !text.contains('\0')) => {
                return refuse(
                    "it is text, and SPIR-V is binary: load source code as WGSL, GLSL or HLSL",
                );
            }
            _ => return refuse("it does not start with the magic number"),
        };
        if !rest.is_empty() {
            return refuse("it is truncated in the middle of a word");
        }
        Self::from_words(label, &words.iter().copied().map(read).collect::<Vec<_>>())
    }

    pub fn from_words(label: &str, words: &[u32]) -> Result<Self> {
        let mut this =
            Self { label: label.into(), header: [0; HEADER_WORDS], instructions: Vec::new() };
        this.parse(words).and_then(|()| this.check()).map_err(|problem| this.error(problem))?;
        Ok(this)
    }

    fn parse(&mut self, words: &[u32]) -> Result<(), String> {
        let (header, mut rest) =
            words.split_first_chunk().ok_or("it is truncated in its header")?;
        self.header = *header;
        while let [first, ..] = rest {
            let (len, at) = ((first >> 16) as usize, words.len() - rest.len());
            let Some([_, operands @ ..]) = rest.get(..len) else {
                return Err(format!("it is truncated or damaged at word {at}"));
            };
            let instruction = Instruction::parse(first & 0xffff, operands);
            self.instructions
                .push(instruction.map_err(|problem| format!("{problem}, at word {at}"))?);
            rest = &rest[len..];
        }
        Ok(())
    }

    /// Checks that the module is whole: each function ends, and each id that is used is defined.
    fn check(&self) -> Result<(), String> {
        let [_, version, _, bound, _] = self.header;
        if version & 0xffff_00ff != 0x0001_0000 || bound > MAX_ID_BOUND {
            return Err("its header is damaged".into());
        }
        if self.all(Op::MemoryModel).count() != 1 {
            return Err("it is truncated or damaged: it must have one OpMemoryModel".into());
        }
        let (mut defined, mut in_function) = (HashSet::new(), false);
        for Instruction { op, id, .. } in &self.instructions {
            if *id != 0 && (*id >= bound || !defined.insert(*id)) {
                return Err(format!("id {id} is out of bounds, or defined twice"));
            }
            match (op, in_function) {
                (Op::Function, false) | (Op::FunctionEnd, true) => in_function = !in_function,
                (Op::Function, true) | (Op::FunctionEnd | Op::Label, false) => {
                    return Err("its functions are damaged".into());
                }
                _ => {}
            }
        }
        if in_function {
            return Err("it is truncated in the middle of a function".into());
        }
        let used = self.instructions.iter().flat_map(|instruction| {
            instruction.references.iter().copied().chain(Some(instruction.ty).filter(|&ty| ty != 0))
        });
        match used.into_iter().find(|id| !defined.contains(id)) {
            Some(id) => {
                Err(format!("it is truncated or damaged: id {id} is used and never defined"))
            }
            None if self.all(Op::Function).next().is_none() => {
                Err("it is truncated: it has no function".into())
            }
            None => Ok(()),
        }
    }

    pub fn words(&self) -> Vec<u32> {
        let mut words = self.header.to_vec();
        self.instructions.iter().for_each(|instruction| instruction.write(&mut words));
        words
    }

    pub fn set_binding(&mut self, variable: u32, index: u32) {
        for instruction in &mut self.instructions {
            if let (Op::Decorate, [target, decoration, value]) =
                (instruction.op, &mut instruction.args[..])
                && (*target, *decoration) == (variable, Decoration::Binding as u32)
            {
                *value = index;
            }
        }
    }

    /// Whether some function takes a pointer into a buffer.
    pub fn passes_buffers(&self) -> bool {
        let classes = [StorageClass::StorageBuffer as u32, StorageClass::Uniform as u32];
        let pointers = self.all(Op::TypePointer).filter(|ty| classes.contains(&ty.arg(0)));
        let pointers: HashSet<_> = pointers.map(|ty| ty.id).collect();
        self.all(Op::FunctionParameter).any(|parameter| pointers.contains(&parameter.ty))
    }

    pub(super) fn version(&self) -> (u8, u8) {
        let [_, major, minor, _] = self.header[1].to_be_bytes();
        (major, minor)
    }

    pub(super) fn all(&self, op: Op) -> impl Iterator<Item = &Instruction> {
        self.instructions.iter().filter(move |instruction| instruction.op == op)
    }

    pub(super) fn error(&self, problem: impl Into<String>) -> Error {
        Error::Spirv { shader: self.label.clone(), problem: problem.into() }
    }
}
