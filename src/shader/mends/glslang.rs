//! Mends glslang's invalid SPIR-V, and gives HLSL the meaning that Direct3D's compilers give it.

mod folding;
mod handles;
mod operations;
mod tokens;

pub(in crate::shader) use folding::{keep_arrays_from_folding, keep_from_folding};
pub(in crate::shader) use handles::forward_handles;
pub(in crate::shader) use operations::{mend_operations, split_selects};
pub(in crate::shader) use tokens::{mend_tokens, set_kernel_apart};
