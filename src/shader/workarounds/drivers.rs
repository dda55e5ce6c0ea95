//! Rewrites the SPIR-V that some Vulkan drivers run wrongly. No software driver shows these bugs.

mod matrix_arguments;
mod plain_types;
mod push_constants;
mod remainders;
mod shared_memory;
mod shifts;

use crate::shader::spirv::Editor;

pub(in crate::shader) fn apply(editor: &mut Editor) {
    shared_memory::drop_layouts(editor);
    push_constants::index_copies(editor);
    editor.rewrite(remainders::by_division);
    editor.rewrite(shifts::mask_count);
    matrix_arguments::pass_by_pointer(editor);
}
