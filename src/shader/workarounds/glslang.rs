//! Avoids glslang's crashes, repairs its invalid SPIR-V, and gives HLSL the meaning that Direct3D's
//! compilers give it.

mod folding;
mod handles;
mod operations;
mod syntax_check;
mod tokens;

pub(in crate::shader) use folding::{keep_arrays_from_folding, keep_from_folding};
pub(in crate::shader) use handles::forward_handles;
pub(in crate::shader) use operations::{fix_hlsl_operations, split_selects};
pub(in crate::shader) use syntax_check::check_hlsl_syntax;
pub(in crate::shader) use tokens::{rename_overloaded_entry_point, rewrite_hlsl};
