//! Chooses a program's entry point, and finds its workgroup size.

use rspirv::spirv::{BuiltIn, Decoration, ExecutionMode, ExecutionModel, Op};

use super::{program::Program, symbols::SymbolTable};
use crate::{
    error::{Error, Result},
    shader::entry_point::choose_entry_point,
};

impl Program {
    /// Removes every entry point but the chosen one, and gives its name.
    pub fn keep_entry_point(&mut self, asked: Option<&str>) -> Result<String> {
        let compute = self
            .all(Op::EntryPoint)
            .filter(|entry| entry.arg(0) == ExecutionModel::GLCompute as u32);
        let compute: Vec<_> = compute.map(|entry| (entry.string(2), entry.args.clone())).collect();
        let names: Vec<_> = compute.iter().map(|(name, _)| name.as_str()).collect();
        let (name, kept) = &compute[choose_entry_point(&self.label, &names, asked)?];
        if name.contains(char::REPLACEMENT_CHARACTER) {
            return Err(self.error("the entry point's name is not UTF-8"));
        }
        self.instructions.retain(|instruction| match instruction.op {
            Op::EntryPoint => instruction.args == *kept,
            Op::ExecutionMode | Op::ExecutionModeId => instruction.arg(0) == kept[1],
            _ => true,
        });
        Ok(name.clone())
    }

    /// Renames the only entry point.
    pub fn name_entry_point(&mut self, name: &str) {
        for entry in self.instructions.iter_mut().filter(|entry| entry.op == Op::EntryPoint) {
            let old_words = entry.string(2).len() / 4 + 1;
            let bytes = [name.as_bytes(), &[0; 4]].concat();
            entry.args.drain(2..2 + old_words);
            entry.args.insert_many(2, bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes));
        }
    }

    /// Replaces `LocalSizeId`, which needs a device feature, with the size that it comes to.
    pub fn fix_workgroup_size(&mut self, size: [u32; 3]) {
        for mode in &mut self.instructions {
            if mode.op == Op::ExecutionModeId && mode.arg(1) == ExecutionMode::LocalSizeId as u32 {
                mode.op = Op::ExecutionMode;
                mode.args.truncate(1);
                mode.args.push(ExecutionMode::LocalSize as u32);
                mode.args.extend(size);
            }
        }
    }
}

impl SymbolTable<'_> {
    pub fn workgroup_size(&self) -> Result<[u32; 3]> {
        // The built-in constant takes precedence over the execution mode.
        let built_in = self.globals.iter().find(|item| {
            item.op != Op::Variable
                && self.decoration(item.id, Decoration::BuiltIn)
                    == Some(BuiltIn::WorkgroupSize as u32)
        });
        let sides: Option<Vec<u64>> = match built_in {
            Some(constant) => self.values.get(&constant.id).map(|value| value.parts.to_vec()),
            None => self.globals.iter().find_map(|item| {
                let sides = item.args.iter().skip(2);
                match (item.op, ExecutionMode::from_u32(item.arg(1))?) {
                    (Op::ExecutionMode, ExecutionMode::LocalSize) => {
                        Some(sides.map(|&side| side.into()).collect())
                    }
                    (Op::ExecutionModeId, ExecutionMode::LocalSizeId) => {
                        sides.map(|&id| self.number(id)).collect()
                    }
                    _ => None,
                }
            }),
        };
        let size = sides.and_then(|sides| <[u64; 3]>::try_from(sides).ok());
        let size =
            size.ok_or_else(|| self.program.error("the entry point has no workgroup size"))?;
        if size.contains(&0) {
            let problem = format!("the workgroup size comes to {size:?}, and no side may be zero");
            return Err(Error::Constant { shader: self.program.label.clone(), problem });
        }
        Ok(size.map(|side| side.try_into().unwrap_or(u32::MAX)))
    }
}
