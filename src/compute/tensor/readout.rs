//! A tensor's values, as they were when they were read.

use std::{
    fmt,
    marker::PhantomData,
    ops::{Deref, Range},
    sync::Arc,
};

use crate::{plan::HostBuffer, shader::Element};

/// A tensor's values as a slice. It holds no lock, and later writes and downloads do not change it.
#[derive(Clone)]
pub struct Readout<T: Element> {
    buffer: Arc<HostBuffer>,
    bytes: Range<usize>,
    element: PhantomData<T>,
}

impl<T: Element> Readout<T> {
    /// `bytes` is aligned for `T`, and holds a whole number of them.
    pub(crate) fn new(buffer: Arc<HostBuffer>, bytes: Range<usize>) -> Self {
        Self { buffer, bytes, element: PhantomData }
    }
}

impl<T: Element> Deref for Readout<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.buffer[self.bytes.clone()])
    }
}

impl<T: Element> AsRef<[T]> for Readout<T> {
    fn as_ref(&self) -> &[T] {
        self
    }
}

impl<'a, T: Element> IntoIterator for &'a Readout<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T: Element + fmt::Debug> fmt::Debug for Readout<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
