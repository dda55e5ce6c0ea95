//! Mends what naga's WGSL reader leaves out, and keeps its IR to what its writers get right.

mod alignments;
mod buffers;
mod pointers;
#[cfg(feature = "portable")]
mod remainders;
mod variables;

pub(in crate::shader) use alignments::align_nested_structs;
#[cfg(any(feature = "cpu", feature = "portable"))]
pub(in crate::shader) use buffers::place_buffers;
pub(crate) use buffers::split_uniform_matrices;
pub(in crate::shader) use pointers::specialize_pointers;
#[cfg(feature = "portable")]
pub(crate) use remainders::divide_for_remainders;
pub(in crate::shader) use variables::initialize_variables;

/// naga's SPIR-V reader never evaluates the old value of a compare and exchange, and then finds it
/// out of scope. A copy of the function evaluates it where it is used.
#[cfg(any(feature = "cpu", feature = "portable"))]
pub(in crate::shader) fn emit_exchange_results(module: &mut naga::Module) -> Result<(), String> {
    use crate::shader::ir::{Pass, rewrite_all};
    struct Unchanged;
    impl Pass for Unchanged {}
    rewrite_all(module, |_, rewriter| rewriter.run(&mut Unchanged))
}
