//! Keeps SPIR-V to what every Vulkan driver runs rightly. No software driver shows these faults.

mod matrix_arguments;
mod plain_types;
mod push_constants;
mod remainders;
mod shared_memory;
mod shifts;

use crate::shader::spirv::Program;

pub(in crate::shader) fn mend(program: &mut Program) {
    program.edit(shared_memory::drop_layouts);
    program.edit(push_constants::index_copies);
    program.edit(|editor| {
        editor.rewrite(remainders::by_division);
        editor.rewrite(shifts::mask_count);
        matrix_arguments::pass_by_pointer(editor);
        Some(())
    });
}
