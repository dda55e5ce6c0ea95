//! Rewrites a program's functions, instruction by instruction.
//!
//! The program may be malformed, so each question has an `Option` for its answer, and an
//! instruction that raises one with no answer stays as it is.

use bevy::platform::collections::{HashMap, HashSet};
use rspirv::spirv::{GlslStd450Op, Op, StorageClass};
use smallvec::SmallVec;

use super::{instruction::Instruction, program::Program};
use crate::shader::limits::{NESTING, TOKENS, TYPE_MEMBERS};

const GLSL_STD_450: &str = "GLSL.std.450";

pub(in crate::shader) struct Editor {
    /// The instructions before the first function.
    pub globals: Vec<Instruction>,
    /// The functions. During a rewrite, those that have been written so far.
    pub code: Vec<Instruction>,
    definitions: HashMap<u32, Instruction>,
    /// Types and constants, by what they say.
    declared: HashMap<(Op, u32, SmallVec<[u32; 4]>), u32>,
    /// New variables of the function that is being written, and then what it is to start with.
    prologue: Vec<Instruction>,
    first_new_id: u32,
    id_bound: u32,
}

/// A type of number, or a vector of them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::shader) struct Numbers {
    /// `OpTypeInt`, `OpTypeFloat` or `OpTypeBool`.
    pub op: Op,
    pub bits: u32,
    pub is_signed: bool,
    pub lanes: u32,
}

impl Numbers {
    #[cfg(any(feature = "cpu", feature = "portable"))]
    pub const U32: Self = Self { op: Op::TypeInt, bits: 32, is_signed: false, lanes: 1 };
}

impl Program {
    /// Keeps what `edit` does, unless it gives `None`.
    pub fn edit(&mut self, edit: impl FnOnce(&mut Editor) -> Option<()>) {
        let start = self.instructions.iter().take_while(|item| item.op != Op::Function).count();
        let (globals, code) = self.instructions.split_at(start);
        let defining = self.instructions.iter().filter(|item| item.id != 0);
        let declared = globals.iter().filter(|item| item.id != 0).rev();
        let mut editor = Editor {
            globals: globals.into(),
            code: code.into(),
            definitions: defining.map(|item| (item.id, item.clone())).collect(),
            declared: declared.map(|it| ((it.op, it.ty, it.args.clone()), it.id)).collect(),
            prologue: Vec::new(),
            first_new_id: self.header[3],
            id_bound: self.header[3],
        };
        if edit(&mut editor).is_some() {
            editor.globals.append(&mut editor.code);
            (self.instructions, self.header[3]) = (editor.globals, editor.id_bound);
        }
    }
}

impl Editor {
    /// Offers each instruction to `replace`, which emits others in its place. It gives the id of
    /// their result, or 0 if there is none, or `None` to keep the instruction.
    pub fn rewrite(&mut self, mut replace: impl FnMut(&mut Self, &Instruction) -> Option<u32>) {
        // Where the function's own variables end.
        let mut body = None;
        for item in std::mem::take(&mut self.code) {
            let (op, start) = (item.op, self.code.len());
            match replace(self, &item) {
                None => {
                    self.code.truncate(start);
                    self.code.push(item);
                }
                Some(result) if result == 0 || result == item.id => {}
                Some(result) => {
                    let last = self.code[start..].last().filter(|last| last.id == result).cloned();
                    let (op, args) = last.map_or((Op::CopyObject, [result][..].into()), |last| {
                        self.code.pop();
                        (last.op, last.args)
                    });
                    self.push(Instruction::new(op, item.ty, item.id, &args));
                }
            }
            match op {
                Op::Label if body.is_some() => {}
                Op::Label | Op::Variable => body = Some(self.code.len()),
                Op::FunctionEnd => {
                    let at = body.take().unwrap_or(start);
                    self.prologue.sort_by_key(|item| item.op != Op::Variable);
                    self.code.splice(at..at, self.prologue.drain(..));
                }
                _ => {}
            }
        }
    }

    pub fn id(&mut self) -> u32 {
        self.id_bound += 1;
        self.id_bound - 1
    }

    /// Adds an instruction to the code, and gives its id.
    pub fn push(&mut self, item: Instruction) -> u32 {
        let id = self.define(&item);
        self.code.push(item);
        id
    }

    /// Adds an instruction to the start of the function.
    pub fn push_first(&mut self, item: Instruction) -> u32 {
        let id = self.define(&item);
        self.prologue.push(item);
        id
    }

    fn define(&mut self, item: &Instruction) -> u32 {
        if item.id != 0 {
            self.definitions.insert(item.id, item.clone());
        }
        item.id
    }

    pub fn emit(&mut self, op: Op, ty: u32, args: &[u32]) -> u32 {
        let id = self.id();
        self.push(Instruction::new(op, ty, id, args))
    }

    /// Emits an instruction that has no result.
    pub fn statement(&mut self, op: Op, args: &[u32]) -> u32 {
        self.push(Instruction::new(op, 0, 0, args))
    }

    /// A new variable of the function, which holds a `ty`.
    pub fn variable(&mut self, ty: u32) -> u32 {
        let (pointer, id) = (self.pointer(StorageClass::Function, ty), self.id());
        let class = StorageClass::Function as u32;
        self.push_first(Instruction::new(Op::Variable, pointer, id, &[class]))
    }

    /// The type or constant that says this, which is added unless there is one.
    pub fn declare(&mut self, op: Op, ty: u32, args: &[u32]) -> u32 {
        let key = (op, ty, args.into());
        self.declared.get(&key).copied().unwrap_or_else(|| {
            let id = self.declare_anew(op, ty, args);
            self.declared.insert(key, id);
            id
        })
    }

    /// Adds a type even if there is one like it, which may have decorations.
    pub fn declare_anew(&mut self, op: Op, ty: u32, args: &[u32]) -> u32 {
        let item = Instruction::new(op, ty, self.id(), args);
        self.globals.push(item.clone());
        self.define(&item)
    }

    /// Changes the global at `index`.
    pub fn redeclare(&mut self, index: usize, item: Instruction) {
        let old = &self.globals[index];
        self.declared.remove(&(old.op, old.ty, old.args.clone()));
        self.define(&item);
        self.globals[index] = item;
    }

    pub fn pointer(&mut self, class: StorageClass, ty: u32) -> u32 {
        self.declare(Op::TypePointer, 0, &[class as u32, ty])
    }

    pub fn get(&self, id: u32) -> Option<&Instruction> {
        self.definitions.get(&id)
    }

    pub fn type_of(&self, value: u32) -> Option<u32> {
        Some(self.get(value)?.ty)
    }

    /// The storage class that a pointer points into, and the type that it points to.
    pub fn pointee(&self, pointer: u32) -> Option<(StorageClass, u32)> {
        let ty = self.get(self.type_of(pointer)?).filter(|ty| ty.op == Op::TypePointer)?;
        Some((StorageClass::from_u32(ty.arg(0))?, ty.arg(1)))
    }

    /// The low word of a constant that no specialization can change.
    pub fn literal(&self, id: u32) -> Option<u32> {
        self.get(id).filter(|item| item.op == Op::Constant).map(|item| item.arg(0))
    }

    pub fn numbers(&self, ty: u32) -> Option<Numbers> {
        let (mut ty, mut lanes) = (self.get(ty)?, 1);
        if ty.op == Op::TypeVector {
            (lanes, ty) = (Some(ty.arg(1)).filter(|len| *len <= 4)?, self.get(ty.arg(0))?);
        }
        let is_signed = ty.op == Op::TypeInt && ty.arg(1) == 1;
        matches!(ty.op, Op::TypeInt | Op::TypeFloat | Op::TypeBool).then(|| Numbers {
            op: ty.op,
            bits: ty.arg(0),
            is_signed,
            lanes,
        })
    }

    pub fn type_for(&mut self, Numbers { op, bits, is_signed, lanes }: Numbers) -> u32 {
        let scalar = match op {
            Op::TypeInt => self.declare(op, 0, &[bits, is_signed.into()]),
            Op::TypeFloat => self.declare(op, 0, &[bits]),
            _ => self.declare(op, 0, &[]),
        };
        if lanes == 1 { scalar } else { self.declare(Op::TypeVector, 0, &[scalar, lanes]) }
    }

    /// The type of a comparison of `numbers`.
    pub fn bools(&mut self, numbers: Numbers) -> u32 {
        self.type_for(Numbers { op: Op::TypeBool, ..numbers })
    }

    /// A constant with these bits in each lane.
    pub fn constant(&mut self, numbers: Numbers, bits: u64) -> u32 {
        let (scalar, words) = (Numbers { lanes: 1, ..numbers }, [bits as u32, (bits >> 32) as u32]);
        let (scalar, ty) = (self.type_for(scalar), self.type_for(numbers));
        let one = self.declare(Op::Constant, scalar, &words[..1 + usize::from(numbers.bits > 32)]);
        match numbers.lanes {
            1 => one,
            lanes => self.declare(Op::ConstantComposite, ty, &[one; 4][..lanes as usize]),
        }
    }

    /// The function of GLSL's library that an instruction calls.
    pub fn library_call(&self, item: &Instruction) -> Option<GlslStd450Op> {
        let is_library = item.op == Op::ExtInst && self.get(item.arg(0))?.string(0) == GLSL_STD_450;
        GlslStd450Op::from_u32(item.arg(1)).filter(|_| is_library)
    }

    /// The types of a composite's parts, in order. An array's length must be fixed.
    pub fn parts(&self, ty: u32) -> Option<Vec<u32>> {
        let ty = self.get(ty)?;
        let len = match ty.op {
            Op::TypeStruct => return Some(ty.args.to_vec()),
            Op::TypeArray => self.literal(ty.arg(1))?,
            Op::TypeVector | Op::TypeMatrix => ty.arg(1),
            _ => return None,
        };
        (len as usize <= TYPE_MEMBERS.most).then(|| vec![ty.arg(0); len as usize])
    }

    /// A composite's parts, in order.
    pub fn split(&mut self, value: u32) -> Option<Vec<u32>> {
        let parts = (0..).zip(self.parts(self.type_of(value)?)?);
        Some(
            parts.map(|(index, ty)| self.emit(Op::CompositeExtract, ty, &[value, index])).collect(),
        )
    }

    pub fn bitcast(&mut self, value: u32, to: u32) -> u32 {
        if self.type_of(value) == Some(to) { value } else { self.emit(Op::Bitcast, to, &[value]) }
    }

    /// The sum of a vector of integers.
    pub fn sum(&mut self, vector: u32) -> Option<u32> {
        let lanes = self.split(vector)?;
        let ty = self.type_of(*lanes.first()?)?;
        lanes.into_iter().reduce(|sum, lane| self.emit(Op::IAdd, ty, &[sum, lane]))
    }

    /// Selects between two values of any type, with a condition for each number.
    pub fn select(&mut self, condition: u32, choices: [u32; 2]) -> Option<u32> {
        self.select_within(condition, choices, 0)
    }

    fn select_within(&mut self, condition: u32, [a, b]: [u32; 2], depth: usize) -> Option<u32> {
        let ty = self.type_of(a).filter(|_| depth < NESTING.most && !self.is_full())?;
        let lanes = self.numbers(self.type_of(condition)?)?.lanes;
        if self.numbers(ty).is_some_and(|numbers| numbers.lanes == lanes) {
            return Some(self.emit(Op::Select, ty, &[condition, a, b]));
        }
        let pairs = self.split(a)?.into_iter().zip(self.split(b)?);
        let parts = pairs.map(|(a, b)| self.select_within(condition, [a, b], depth + 1));
        let parts = parts.collect::<Option<Vec<_>>>()?;
        Some(self.emit(Op::CompositeConstruct, ty, &parts))
    }

    /// Copies a value to a type that differs only in its decorations.
    pub fn copy_as(&mut self, value: u32, to: u32) -> Option<u32> {
        self.copy_within(value, to, 0)
    }

    /// Whether the ids are running out. A few lines of nested types can hold millions of members.
    pub fn is_full(&self) -> bool {
        self.id_bound > self.first_new_id + TOKENS.most as u32
    }

    fn copy_within(&mut self, value: u32, to: u32, depth: usize) -> Option<u32> {
        let from = self.type_of(value).filter(|_| depth < NESTING.most && !self.is_full())?;
        if from == to {
            return Some(value);
        }
        if self.get(value)?.op == Op::ConstantNull {
            return Some(self.declare(Op::ConstantNull, to, &[]));
        }
        let pairs = self.split(value)?.into_iter().zip(self.parts(to)?);
        let parts = pairs.map(|(part, to)| self.copy_within(part, to, depth + 1));
        let parts = parts.collect::<Option<Vec<_>>>()?;
        Some(self.emit(Op::CompositeConstruct, to, &parts))
    }

    /// Takes away the names and decorations of ids that are gone.
    pub fn forget(&mut self, is_gone: impl Fn(&u32) -> bool) {
        self.globals.retain(|it| !matches!(it.op, Op::Name | Op::Decorate) || !is_gone(&it.arg(0)));
    }

    /// Gives each function the type that its parameters have.
    pub fn retype_functions(&mut self) {
        let mut old = Vec::new();
        for at in 0..self.code.len() {
            if self.code[at].op == Op::Function {
                let rest = self.code[at..].iter().take_while(|item| item.op != Op::Label);
                let typed = rest.filter(|it| matches!(it.op, Op::Function | Op::FunctionParameter));
                let types: Vec<_> = typed.map(|item| item.ty).collect();
                let (ty, function) = (self.declare(Op::TypeFunction, 0, &types), &self.code[at]);
                old.push(function.arg(1));
                self.code[at] = function.with_args(&[function.arg(0), ty]);
            }
        }
        let functions = self.code.iter().filter(|item| item.op == Op::Function);
        let used: HashSet<_> = functions.map(|f| f.arg(1)).collect();
        old.retain(|ty| !used.contains(ty));
        old.sort_unstable();
        self.declared.retain(|_, id| old.binary_search(id).is_err());
        self.globals.retain(|item| old.binary_search(&item.id).is_err());
    }
}
