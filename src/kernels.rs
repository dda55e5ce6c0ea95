//! Building blocks for simulations: [`Reduce`], [`Scan`], [`Compact`], [`Sort`], [`Random`],
//! [`Matmul`] and [`NeighborGrid`].
//!
//! Each is an [`Operation`](crate::Operation) that is cheap to make in every frame, follows its
//! tensors when they are resized, and works at any length from 0 up.

// This layer imports only the crate's public API. Its WGSL is in `shaders/kernels/`.

pub(crate) mod checks;
mod compact;
mod grid;
pub(crate) mod joined;
pub(crate) mod matmul;
mod number;
mod random;
mod reduce;
mod scan;
mod shader;
mod sort;
mod tuning;

pub use compact::Compact;
pub use grid::{BuildGrid, NeighborGrid};
pub use matmul::Matmul;
pub use number::Number;
pub use random::Random;
pub use reduce::Reduce;
pub use scan::Scan;
pub use sort::Sort;
