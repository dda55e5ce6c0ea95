//! Host memory that any element type can be read from.

use std::ops::{Deref, DerefMut};

use bytemuck::{Pod, Zeroable};

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(16))]
struct Aligned([u8; HostBuffer::ALIGN]);

/// Bytes that start on a 16-byte boundary.
#[derive(Default)]
pub(crate) struct HostBuffer {
    words: Vec<Aligned>,
    len: usize,
}

impl HostBuffer {
    /// The alignment of SIMD vectors and matrices.
    pub const ALIGN: usize = 16;

    /// Returns `None` if the host has no room. The system maps large blocks page by page, when
    /// they are first written.
    pub fn zeroed(len: usize) -> Option<Self> {
        let words = bytemuck::try_zeroed_vec(len.div_ceil(Self::ALIGN)).ok()?;
        Some(Self { words, len })
    }

    /// Keeps the contents and adds zeros, with amortised growth. Returns `None`, unchanged, if the
    /// host has no room.
    pub fn resize(&mut self, len: usize) -> Option<()> {
        let count = len.div_ceil(Self::ALIGN);
        self.words.try_reserve(count.saturating_sub(self.words.len())).ok()?;
        self.words.resize(count, Aligned::zeroed());
        self.len = len;
        bytemuck::cast_slice_mut::<_, u8>(&mut self.words)[len..].fill(0);
        Some(())
    }
}

impl Deref for HostBuffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.words)[..self.len]
    }
}

impl DerefMut for HostBuffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut bytemuck::cast_slice_mut(&mut self.words)[..self.len]
    }
}

/// Collects a small buffer. It aborts, as a `Vec` does, if the host has no room.
impl FromIterator<u8> for HostBuffer {
    fn from_iter<I: IntoIterator<Item = u8>>(bytes: I) -> Self {
        let bytes: Vec<u8> = bytes.into_iter().collect();
        let words = vec![Aligned::zeroed(); bytes.len().div_ceil(Self::ALIGN)];
        let mut buffer = Self { words, len: bytes.len() };
        buffer.copy_from_slice(&bytes);
        buffer
    }
}
