//! Mends what naga's WGSL reader leaves out, and keeps its IR to what its writers get right.

mod alignments;
mod buffers;
mod constants;
mod pointers;
#[cfg(feature = "portable")]
mod remainders;
mod variables;

pub(in crate::shader) use alignments::align_nested_structs;
#[cfg(any(feature = "cpu", feature = "portable"))]
pub(in crate::shader) use buffers::place_buffers;
pub(crate) use buffers::split_uniform_matrices;
pub(in crate::shader) use constants::simplify_constants;
pub(in crate::shader) use pointers::specialize_pointers;
#[cfg(feature = "portable")]
pub(crate) use remainders::divide_for_remainders;
pub(in crate::shader) use variables::initialize_variables;
