//! Mends what naga's WGSL reader leaves out, and keeps its IR to what its writers get right.

mod alignments;
mod buffers;
mod constants;
#[cfg(feature = "portable")]
mod integers;
mod pointers;
mod variables;

pub(in crate::shader) use alignments::align_nested_structs;
#[cfg(any(feature = "cpu", feature = "portable"))]
pub(in crate::shader) use buffers::place_buffers;
pub(crate) use buffers::split_uniform_matrices;
pub(in crate::shader) use constants::simplify_constants;
#[cfg(feature = "portable")]
pub(crate) use integers::define_integers;
pub(in crate::shader) use pointers::specialize_pointers;
pub(in crate::shader) use variables::initialize_variables;
