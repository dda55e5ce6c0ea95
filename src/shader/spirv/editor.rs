//! Rewrites a program's functions, instruction by instruction.
//!
//! The program may be malformed, so each query returns an `Option`. A pass leaves an instruction as
//! it is when a query about it fails.

use bevy::platform::collections::{HashMap, HashSet};
use rspirv::spirv::{GlslStd450Op, Op, StorageClass};
use smallvec::SmallVec;

use super::{instruction::Instruction, program::Program};
use crate::shader::limits::{NESTING, TOKENS, TYPE_MEMBERS};

const GLSL_STD_450: &str = "GLSL.std.450";

#[derive(Clone)]
pub(in crate::shader) struct Editor {
    /// The instructions before the first function.
    pub globals: Vec<Instruction>,
    /// The functions. During a rewrite, those that have been written so far.
    pub code: Vec<Instruction>,
    definitions: HashMap<u32, Instruction>,
    /// The id of each type and constant, by its opcode, type and operands.
    declared: HashMap<(Op, u32, SmallVec<[u32; 4]>), u32>,
    /// The new variables and instructions to insert at the start of the current function.
    prologue: Vec<Instruction>,
    first_new_id: u32,
    id_bound: u32,
}

/// A scalar type, or a vector type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::shader) struct NumericType {
    /// `OpTypeInt`, `OpTypeFloat` or `OpTypeBool`.
    pub op: Op,
    pub bits: u32,
    pub is_signed: bool,
    pub components: u32,
}

impl NumericType {
    #[cfg(any(feature = "cpu", feature = "portable"))]
    pub const U32: Self = Self { op: Op::TypeInt, bits: 32, is_signed: false, components: 1 };
}

impl Program {
    /// Runs passes on the program. Making the editor indexes every instruction, so passes that
    /// follow one another should share one call.
    pub fn edit<T>(&mut self, passes: impl FnOnce(&mut Editor) -> T) -> T {
        let mut globals = std::mem::take(&mut self.instructions);
        let defining = globals.iter().filter(|item| item.id != 0);
        let definitions = defining.map(|item| (item.id, item.clone())).collect();
        let start = globals.iter().take_while(|item| item.op != Op::Function).count();
        let code = globals.split_off(start);
        let declared = globals.iter().filter(|item| item.id != 0).rev();
        let mut editor = Editor {
            declared: declared.map(|it| ((it.op, it.ty, it.args.clone()), it.id)).collect(),
            globals,
            code,
            definitions,
            prologue: Vec::new(),
            first_new_id: self.header[3],
            id_bound: self.header[3],
        };
        let result = passes(&mut editor);
        editor.globals.append(&mut editor.code);
        (self.instructions, self.header[3]) = (editor.globals, editor.id_bound);
        result
    }
}

impl Editor {
    /// Runs a pass that may give up half way, and undoes its changes if it returns `None`.
    ///
    /// This copies the program, so a caller first checks that the pass has something to do.
    pub fn transaction(&mut self, pass: impl FnOnce(&mut Self) -> Option<()>) {
        let mut copy = Self { first_new_id: self.id_bound, ..self.clone() };
        if pass(&mut copy).is_some() {
            *self = copy;
        }
    }

    /// Calls `replace` for each instruction of the functions. It emits other instructions in that
    /// one's place, and returns the id of their result, or 0 if they have none. It returns `None`
    /// to keep the instruction.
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

    /// Returns the id of this type or constant, which is added unless it already exists.
    pub fn declare(&mut self, op: Op, ty: u32, args: &[u32]) -> u32 {
        let key = (op, ty, args.into());
        self.declared.get(&key).copied().unwrap_or_else(|| {
            let id = self.declare_distinct(op, ty, args);
            self.declared.insert(key, id);
            id
        })
    }

    /// Adds a type even if an equal one exists, since that one may have decorations.
    pub fn declare_distinct(&mut self, op: Op, ty: u32, args: &[u32]) -> u32 {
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

    pub fn numeric_type(&self, ty: u32) -> Option<NumericType> {
        let (mut ty, mut components) = (self.get(ty)?, 1);
        if ty.op == Op::TypeVector {
            (components, ty) = (Some(ty.arg(1)).filter(|len| *len <= 4)?, self.get(ty.arg(0))?);
        }
        let is_signed = ty.op == Op::TypeInt && ty.arg(1) == 1;
        matches!(ty.op, Op::TypeInt | Op::TypeFloat | Op::TypeBool).then(|| NumericType {
            op: ty.op,
            bits: ty.arg(0),
            is_signed,
            components,
        })
    }

    pub fn type_for(
        &mut self,
        NumericType { op, bits, is_signed, components }: NumericType,
    ) -> u32 {
        let scalar = match op {
            Op::TypeInt => self.declare(op, 0, &[bits, is_signed.into()]),
            Op::TypeFloat => self.declare(op, 0, &[bits]),
            _ => self.declare(op, 0, &[]),
        };
        if components == 1 {
            scalar
        } else {
            self.declare(Op::TypeVector, 0, &[scalar, components])
        }
    }

    /// The type of a comparison of `numbers`.
    pub fn bool_type(&mut self, numeric: NumericType) -> u32 {
        self.type_for(NumericType { op: Op::TypeBool, ..numeric })
    }

    /// A constant with these bits in each component.
    pub fn constant(&mut self, numeric: NumericType, bits: u64) -> u32 {
        let (scalar, words) =
            (NumericType { components: 1, ..numeric }, [bits as u32, (bits >> 32) as u32]);
        let (scalar, ty) = (self.type_for(scalar), self.type_for(numeric));
        let one = self.declare(Op::Constant, scalar, &words[..1 + usize::from(numeric.bits > 32)]);
        match numeric.components {
            1 => one,
            components => self.declare(Op::ConstantComposite, ty, &[one; 4][..components as usize]),
        }
    }

    /// The `GLSL.std.450` function that an instruction calls, if it calls one.
    pub fn glsl_std_call(&self, item: &Instruction) -> Option<GlslStd450Op> {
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
        (len as usize <= TYPE_MEMBERS.max).then(|| vec![ty.arg(0); len as usize])
    }

    /// Extracts each part of a composite value, in order.
    pub fn split(&mut self, value: u32) -> Option<Vec<u32>> {
        let parts = (0..).zip(self.parts(self.type_of(value)?)?);
        Some(
            parts.map(|(index, ty)| self.emit(Op::CompositeExtract, ty, &[value, index])).collect(),
        )
    }

    pub fn bitcast(&mut self, value: u32, to: u32) -> u32 {
        if self.type_of(value) == Some(to) { value } else { self.emit(Op::Bitcast, to, &[value]) }
    }

    /// Adds up the components of an integer vector.
    pub fn sum(&mut self, vector: u32) -> Option<u32> {
        let components = self.split(vector)?;
        let ty = self.type_of(*components.first()?)?;
        components.into_iter().reduce(|sum, next| self.emit(Op::IAdd, ty, &[sum, next]))
    }

    /// Selects between two values of any type. A composite is selected part by part, which every
    /// version of SPIR-V allows.
    pub fn select(&mut self, condition: u32, choices: [u32; 2]) -> Option<u32> {
        self.select_within(condition, choices, 0)
    }

    fn select_within(&mut self, condition: u32, [a, b]: [u32; 2], depth: usize) -> Option<u32> {
        let ty = self.type_of(a).filter(|_| depth < NESTING.max && !self.is_over_budget())?;
        let components = self.numeric_type(self.type_of(condition)?)?.components;
        if self.numeric_type(ty).is_some_and(|numeric| numeric.components == components) {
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

    /// Whether the edit has added too many instructions. Passes that go member by member check
    /// this, since a few lines of nested types can hold millions of members.
    pub fn is_over_budget(&self) -> bool {
        self.id_bound > self.first_new_id + TOKENS.max as u32
    }

    fn copy_within(&mut self, value: u32, to: u32, depth: usize) -> Option<u32> {
        let from = self.type_of(value).filter(|_| depth < NESTING.max && !self.is_over_budget())?;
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

    /// Removes the names and decorations of ids that no longer exist.
    pub fn remove_annotations(&mut self, is_gone: impl Fn(&u32) -> bool) {
        self.globals.retain(|it| !matches!(it.op, Op::Name | Op::Decorate) || !is_gone(&it.arg(0)));
    }

    /// Updates each function's type to match its parameters, after a pass has changed those.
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
