//! Rewrites naga's IR where its validator refuses it, or its back ends get it wrong.

mod buffers;
#[cfg(feature = "portable")]
mod integers;
mod overrides;
mod pointers;
mod shared_memory;

#[cfg(any(feature = "cpu", feature = "portable"))]
pub(in crate::shader) use buffers::apply_buffer_layouts;
pub(crate) use buffers::split_uniform_matrices;
#[cfg(feature = "portable")]
pub(crate) use integers::define_integers;
pub(in crate::shader) use overrides::name_overrides;
pub(in crate::shader) use pointers::specialize_pointers;
pub(in crate::shader) use shared_memory::zero_shared_memory;
