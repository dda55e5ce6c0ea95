//! The buffers, images and samplers that one run of a kernel is given.

use std::ops::Range;

use wgpu_types::AddressMode;

use crate::Format;

/// An image whose texels lie tightly packed in one of a dispatch's memories.
#[derive(Clone, Copy, Debug)]
pub struct Image {
    /// The memory's index.
    pub memory: usize,
    /// The texels' format.
    pub format: Format,
    /// The width, the height, and the depth or the number of layers.
    pub size: [u32; 3],
}

/// How an image is sampled.
#[derive(Clone, Copy, Debug)]
pub struct Sampler {
    /// Whether it blends texels.
    pub is_linear: bool,
    /// What lies outside the image, along each axis.
    pub address: [AddressMode; 3],
}

/// What a binding is given.
#[derive(Clone, Debug)]
pub enum Argument {
    /// Bytes of the memory with this index.
    Buffer(usize, Range<usize>),
    /// An image.
    Image(Image),
    /// A sampler.
    Sampler(Sampler),
}

impl Argument {
    /// The bytes that a buffer covers. An image or a sampler has none.
    pub(crate) fn bytes<'a>(&self, memories: &'a [&mut [u8]]) -> &'a [u8] {
        match self {
            Self::Buffer(memory, range) => &memories[*memory][range.clone()],
            _ => &[],
        }
    }
}

/// One run of a kernel.
pub struct Dispatch<'a> {
    /// The allocations that hold the arguments. Arguments that share one can race with each other.
    pub memories: Vec<&'a mut [u8]>,
    /// One for each of [`Kernel::bindings`](crate::Kernel::bindings).
    pub arguments: Vec<Argument>,
    /// The id of the first workgroup.
    pub first: [u32; 3],
    /// The workgroups along each axis.
    pub counts: [u32; 3],
}
