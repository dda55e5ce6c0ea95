//! Finds which global variables an entry point reads and writes.
//!
//! Barriers are derived from the result, so the analysis is conservative. If a pointer escapes, as
//! into a function call, its variable counts as accessed in every way that its declaration allows.

use std::collections::{BTreeSet, HashMap};

use rspirv::spirv::Op;

use super::{instruction::Instruction, symbols::SymbolTable};
use crate::{error::Result, shader::Access};

#[derive(Clone, Copy, Default)]
struct Use {
    /// The accesses that the analysis has found. Asking for a length or a size is neither a read
    /// nor a write.
    seen: Option<Access>,
    escapes: bool,
}

pub(super) struct Usage {
    uses: HashMap<u32, Use>,
    /// The pairs of an image variable and a sampler variable that the code is known to use
    /// together.
    sampled: BTreeSet<(u32, u32)>,
}

impl Usage {
    pub fn new(symbols: &SymbolTable) -> Result<Self> {
        let code = reachable(symbols)?;
        let variables = symbols.globals.iter().filter(|item| item.op == Op::Variable);
        // From each pointer or image handle to the variable that it comes from.
        let mut roots: HashMap<_, _> =
            variables.map(|variable| (variable.id, variable.id)).collect();
        for item in &code {
            if derives(symbols, item)
                && let Some(&root) = roots.get(&item.arg(0))
            {
                roots.insert(item.id, root);
            }
        }

        let all = |op| code.iter().filter(move |item| item.op == op);
        let loaded: HashMap<_, _> =
            all(Op::Load).filter_map(|item| Some((item.id, *roots.get(&item.arg(0))?))).collect();
        let sampled = all(Op::SampledImage)
            .filter_map(|item| Some((*loaded.get(&item.arg(0))?, *loaded.get(&item.arg(1))?)))
            .collect();

        let mut uses = HashMap::<u32, Use>::new();
        let initialisers = symbols.globals.iter().filter(|item| item.op == Op::Variable);
        for item in code.into_iter().chain(initialisers) {
            // These have operands past those that the grammar shows to be ids.
            let operands = match item.op {
                Op::ExtInst => &item.args[2..],
                _ => &item.references[..],
            };
            for (position, operand) in operands.iter().enumerate() {
                let Some(&root) = roots.get(operand) else { continue };
                let seen = match (item.op, position) {
                    (_, 0) if derives(symbols, item) && roots.get(&item.id) == Some(&root) => None,
                    (
                        Op::ArrayLength
                        | Op::ImageQuerySize
                        | Op::ImageQuerySizeLod
                        | Op::ImageQueryLevels,
                        0,
                    ) => None,
                    (Op::Load | Op::AtomicLoad | Op::ImageRead, 0) | (Op::CopyMemory, 1) => {
                        Some(Access::Read)
                    }
                    (Op::Store | Op::AtomicStore | Op::ImageWrite | Op::CopyMemory, 0) => {
                        Some(Access::Write)
                    }
                    _ => {
                        uses.entry(root).or_default().escapes = true;
                        continue;
                    }
                };
                let known = &mut uses.entry(root).or_default().seen;
                *known = [*known, seen].into_iter().flatten().reduce(Access::and);
            }
        }
        Ok(Self { uses, sampled })
    }

    pub fn samplers_of(&self, image: u32) -> impl Iterator<Item = u32> {
        self.sampled.range((image, 0)..=(image, u32::MAX)).map(|&(_, sampler)| sampler)
    }

    pub fn uses(&self, variable: u32) -> bool {
        self.uses.contains_key(&variable)
    }

    pub fn access(&self, variable: u32, declared: Access) -> Access {
        match self.uses.get(&variable) {
            Some(Use { seen, escapes: false }) => seen.unwrap_or(Access::Read),
            Some(Use { seen: Some(seen), .. }) => seen.and(declared),
            _ => declared,
        }
    }
}

/// Whether the result points into the same variable as the first operand.
fn derives(symbols: &SymbolTable, item: &Instruction) -> bool {
    match item.op {
        Op::AccessChain
        | Op::InBoundsAccessChain
        | Op::PtrAccessChain
        | Op::CopyObject
        | Op::ImageTexelPointer => true,
        Op::Load => symbols.get(item.ty).is_ok_and(|ty| ty.op == Op::TypeImage),
        _ => false,
    }
}

/// The instructions of the entry point and of every function that it calls.
fn reachable<'a>(symbols: &SymbolTable<'a>) -> Result<Vec<&'a Instruction>> {
    let program = symbols.program;
    let bodies = program.instructions[symbols.globals.len()..]
        .split_inclusive(|item| item.op == Op::FunctionEnd);
    let mut functions: HashMap<_, _> = bodies
        .filter_map(|body| Some((body.iter().find(|item| item.op == Op::Function)?.id, Some(body))))
        .collect();
    let mut pending: Vec<_> = program.all(Op::EntryPoint).map(|entry| entry.arg(1)).collect();
    let mut code = Vec::new();
    while let Some(id) = pending.pop() {
        let body = functions
            .get_mut(&id)
            .ok_or_else(|| program.error(format!("id {id} is not a function")))?;
        for item in body.take().unwrap_or_default() {
            if item.op == Op::FunctionCall {
                pending.push(item.arg(0));
            }
            code.push(item);
        }
    }
    Ok(code)
}
