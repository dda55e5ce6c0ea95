//! Building blocks for simulations: [`Reduce`], [`Scan`], [`Compact`], [`Sort`], [`Random`],
//! [`Matmul`] and [`NeighborGrid`].
//!
//! Each is an [`Operation`](crate::Operation) that is cheap to make in every frame, follows its
//! tensors when they are resized, and works at any length from 0 up.

// A kernel is a `.wgsl` file in `shaders/`. `template` turns files into a dispatch, and `profile`
// says which variant a device runs, and in what sizes. `learn` builds its kernels with both too.
//
// This layer reaches the GPU through the crate's public API, but for `Source::built_in`, which leaves
// out naga's loop counters. It also makes variants of `Error`, which other crates cannot.

pub(crate) mod checks;
mod compact;
mod grid;
pub(crate) mod matmul;
mod number;
pub(crate) mod profile;
mod random;
mod reduce;
mod scan;
mod sort;
pub(crate) mod template;

pub use compact::Compact;
pub use grid::{BuildGrid, NeighborGrid};
pub use matmul::Matmul;
pub use number::Number;
pub use random::Random;
pub use reduce::Reduce;
pub use scan::Scan;
pub use sort::Sort;
