//! How a shader samples an image.

use wgpu_types::{AddressMode, FilterMode};

/// How a shader samples an [`ImageTensor`](crate::ImageTensor). Bind it as you would a tensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use]
pub struct Sampler {
    pub(crate) filter: FilterMode,
    pub(crate) address: [AddressMode; 3],
}

impl Sampler {
    /// Takes the nearest texel, and clamps to the edge.
    pub const NEAREST: Self =
        Self { filter: FilterMode::Nearest, address: [AddressMode::ClampToEdge; 3] };

    /// Blends the texels around the point, and clamps to the edge.
    pub const LINEAR: Self = Self { filter: FilterMode::Linear, ..Self::NEAREST };

    /// Sets what lies outside the image, along each axis. A border is transparent black.
    pub const fn address(mut self, modes: [AddressMode; 3]) -> Self {
        self.address = modes;
        self
    }
}
