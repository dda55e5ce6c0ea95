//! Looks up a program's definitions, names and decorations by id.

use std::{cell::Cell, collections::HashMap};

use rspirv::spirv::{Decoration, Op, StorageClass};

use super::{
    constants::{self, Value},
    instruction::Instruction,
    program::Program,
};
use crate::{error::Result, shader::interop::demangle};

/// An id, or one member of the struct with that id.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Target(pub u32, pub Option<u32>);

impl From<u32> for Target {
    fn from(id: u32) -> Self {
        Self(id, None)
    }
}

pub(super) struct SymbolTable<'a> {
    pub program: &'a Program,
    /// The instructions before the first function.
    pub globals: &'a [Instruction],
    /// The constants whose values can be worked out.
    pub values: HashMap<u32, Value>,
    /// How many types `layout` has visited in all. It has a limit, since many bindings may share
    /// one large type.
    pub visited: Cell<usize>,
    definitions: HashMap<u32, &'a Instruction>,
    names: HashMap<Target, String>,
    decorations: HashMap<(Target, u32), u32>,
    /// The decoration group that a target takes more decorations from.
    groups: HashMap<Target, u32>,
}

impl<'a> SymbolTable<'a> {
    pub fn new(program: &'a Program) -> Self {
        let len = program.instructions.iter().take_while(|item| item.op != Op::Function).count();
        let mut this = Self {
            program,
            globals: &program.instructions[..len],
            values: HashMap::new(),
            visited: Cell::new(0),
            definitions: HashMap::new(),
            names: HashMap::new(),
            decorations: HashMap::new(),
            groups: HashMap::new(),
        };
        for item in this.globals {
            let (whole, member) =
                (Target(item.arg(0), None), Target(item.arg(0), Some(item.arg(1))));
            match item.op {
                Op::Name => _ = this.names.insert(whole, plain_name(&item.string(1))),
                Op::MemberName => _ = this.names.insert(member, plain_name(&item.string(2))),
                Op::Decorate => _ = this.decorations.insert((whole, item.arg(1)), item.arg(2)),
                Op::MemberDecorate => {
                    _ = this.decorations.insert((member, item.arg(2)), item.arg(3))
                }
                Op::GroupDecorate => {
                    this.groups
                        .extend(item.args.iter().skip(1).map(|&id| (id.into(), item.arg(0))));
                }
                Op::GroupMemberDecorate => {
                    let members =
                        item.args[1..].chunks_exact(2).map(|pair| Target(pair[0], Some(pair[1])));
                    this.groups.extend(members.map(|member| (member, item.arg(0))));
                }
                _ if item.id != 0 => {
                    this.definitions.insert(item.id, item);
                    if let Some(value) = constants::evaluate(&this, item) {
                        this.values.insert(item.id, value);
                    }
                }
                _ => {}
            }
        }
        this
    }

    /// The type, constant or global variable with this id.
    pub fn get(&self, id: u32) -> Result<&'a Instruction> {
        let found = self.definitions.get(&id).copied();
        found.ok_or_else(|| self.program.error(format!("id {id} is not a type or a constant")))
    }

    /// The target's debug name, which is empty if it has none.
    pub fn name(&self, target: impl Into<Target>) -> &str {
        self.names.get(&target.into()).map_or("", String::as_str)
    }

    /// The decoration's first operand, which is 0 for one without any.
    pub fn decoration(&self, target: impl Into<Target>, decoration: Decoration) -> Option<u32> {
        let find = |target| self.decorations.get(&(target, decoration as u32)).copied();
        let target = target.into();
        find(target).or_else(|| find((*self.groups.get(&target)?).into()))
    }

    /// Each global variable in a storage class, with the type that it points to.
    pub fn variables(&self, class: StorageClass) -> impl Iterator<Item = (u32, u32)> {
        let variables = self
            .globals
            .iter()
            .filter(move |item| item.op == Op::Variable && item.arg(0) == class as u32);
        variables.map(|variable| {
            (variable.id, self.get(variable.ty).map_or(0, |pointer| pointer.arg(1)))
        })
    }
}

/// A name without what naga, naga_oil and DXC add to it.
fn plain_name(name: &str) -> String {
    let name = name.strip_prefix("type.").or_else(|| name.strip_prefix("std140_")).unwrap_or(name);
    demangle(name)
}
