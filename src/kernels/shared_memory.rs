//! Spares the kernels the zeroing of their shared memory.
//!
//! naga has one invocation store a zero to every word while the others wait. For a tile, that is
//! more work than the kernel's own, and lavapipe takes minutes to compile it.

use rspirv::{
    binary::Assemble,
    dr::{Instruction, Operand},
    spirv::{Op, StorageClass, Word},
};

use crate::Source;

/// `source` as SPIR-V that never stores a null constant over a whole variable in shared memory.
pub(super) fn without_zeroing(source: &Source) -> Option<Source> {
    let mut module = rspirv::dr::load_bytes(source.to_spirv().ok()?).ok()?;
    let globals = |is_wanted: fn(&Instruction) -> bool| -> Vec<Word> {
        let wanted = module.types_global_values.iter().filter(|global| is_wanted(global));
        wanted.filter_map(|global| global.result_id).collect()
    };
    let nulls = globals(|global| global.class.opcode == Op::ConstantNull);
    let shared = globals(|global| {
        global.class.opcode == Op::Variable
            && global.operands.first() == Some(&Operand::StorageClass(StorageClass::Workgroup))
    });
    for block in module.functions.iter_mut().flat_map(|function| &mut function.blocks) {
        block.instructions.retain(|step| match (step.class.opcode, &step.operands[..]) {
            (Op::Store, [Operand::IdRef(to), Operand::IdRef(value)]) => {
                !(shared.contains(to) && nulls.contains(value))
            }
            _ => true,
        });
    }
    Some(Source::spirv(bytemuck::cast_slice::<_, u8>(&module.assemble())))
}
