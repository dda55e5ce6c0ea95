//! Rewrites WGSL's tokens where naga's WGSL front end would get them wrong.

mod alignments;
mod constants;
mod variables;

pub(in crate::shader) use alignments::align_nested_structs;
pub(in crate::shader) use constants::simplify_constants;
pub(in crate::shader) use variables::initialize_variables;
