//! Typed arrays on the GPU, and views of them.

use std::{
    fmt,
    marker::PhantomData,
    ops::{Bound as End, Range, RangeBounds},
    sync::Arc,
};

use bevy::reflect::Reflect;

use super::{
    bindable::{Bound, ElementType, Resource},
    builder::check_element,
    kind::TensorKind,
    readout::Readout,
    storage::View,
};
use crate::{
    error::{Error, Result},
    shader::Element,
};

/// An array on the GPU, with a copy on the host.
///
/// It is a handle: clones and [views](Self::view) share the data, and the memory is freed when the
/// last of them is gone and the GPU is done with it. It is a component too.
///
/// A [write](Self::write) reaches the GPU before the next work that uses the tensor. What the GPU
/// writes shows in [`read`](Self::read) once a download of it has arrived.
///
/// ```
/// # use bevy_kompute::prelude::*;
/// let gpu = Manager::new()?;
/// let tensor = gpu.tensor(&[1_u32, 2, 3, 4])?;
/// tensor.view(..1)?.write(&[7])?;
/// gpu.sequence().fill(&tensor.view(2..)?, 9)?.download(&tensor)?.eval()?;
/// assert_eq!(*tensor.read()?, [7, 2, 9, 9]);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[doc(alias("buffer", "storage_buffer", "ssbo", "ComputeBuffer"))]
#[derive(Clone, Reflect)]
#[type_path = "bevy_kompute::compute::tensor"]
#[reflect(opaque, Clone, Debug)]
pub struct Tensor<T: Element> {
    pub(crate) view: View,
    shape: Option<Arc<[usize]>>,
    element: PhantomData<T>,
}

impl<T: Element> Tensor<T> {
    pub(super) fn from_view(view: View) -> Self {
        Self { view, shape: None, element: PhantomData }
    }

    /// The number of elements.
    pub fn len(&self) -> usize {
        self.view.len()
    }

    /// Whether it has no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many elements the whole tensor can grow to before it moves to new memory.
    pub fn capacity(&self) -> usize {
        self.view.storage.capacity() / size_of::<T>()
    }

    /// Where it lives.
    pub fn kind(&self) -> TensorKind {
        self.view.storage.kind
    }

    /// How many downloads of it, or of its views, have arrived.
    pub fn downloads(&self) -> u64 {
        self.view.storage.downloads()
    }

    /// Whether it had no host copy when the device was lost, and nothing has written it since. It is
    /// zero then, and an evaluation that only reads it fails.
    pub fn contents_lost(&self) -> bool {
        self.view.storage.is_lost()
    }

    /// The host's copy: what was last written or downloaded. It never waits for the GPU.
    ///
    /// # Errors
    ///
    /// If it is a storage tensor, or a view past the end of a tensor that has shrunk.
    pub fn read(&self) -> Result<Readout<T>> {
        self.view.read().map(|(buffer, bytes)| Readout::new(buffer, bytes))
    }

    /// Replaces the values. To change a part, write to a [view](Self::view): only that part moves.
    ///
    /// It never waits for the GPU, and work that is already recorded in a frame, or already being
    /// evaluated, does not see it.
    ///
    /// # Errors
    ///
    /// If the lengths differ.
    pub fn write(&self, values: &[T]) -> Result<()> {
        self.view.write(bytemuck::cast_slice(values))
    }

    /// Changes the length, for every handle. It keeps the contents, on the host and on the GPU, and
    /// adds zeros. Growth is amortised, and recorded sequences follow it.
    ///
    /// # Errors
    ///
    /// If this is a view, or the device has no room.
    pub fn resize(&self, len: usize) -> Result<()> {
        if self.view.window.is_some() {
            return Err(self.refuse("a view cannot be resized: resize the tensor itself".into()));
        }
        self.view.storage.commit_earlier_uses();
        self.view.storage.resize(len.saturating_mul(size_of::<T>()))
    }

    /// A handle to a range of the elements. It can be used wherever a tensor can, and work on views
    /// that do not overlap needs no barrier.
    ///
    /// # Errors
    ///
    /// If the range is not within the tensor.
    #[doc(alias = "slice")]
    pub fn view(&self, range: impl RangeBounds<usize>) -> Result<Self> {
        let own = self.bytes()?;
        let len = own.len() / size_of::<T>();
        let start = match range.start_bound() {
            End::Included(&start) => start,
            End::Excluded(start) => start.saturating_add(1),
            End::Unbounded => 0,
        };
        let end = match range.end_bound() {
            End::Included(end) => end.saturating_add(1),
            End::Excluded(&end) => end,
            End::Unbounded => len,
        };
        if start > end || end > len {
            return Err(self.refuse(format!("the range {start}..{end} is not within 0..{len}")));
        }
        let window = own.start + start * size_of::<T>()..own.start + end * size_of::<T>();
        Ok(Self::from_view(View { window: Some(window), ..self.view.clone() }))
    }

    /// Whether the two are, or are views of, one tensor, and share any of its bytes.
    pub fn overlaps<U: Element>(&self, other: &Tensor<U>) -> bool {
        let is_same = Arc::ptr_eq(&self.view.storage, &other.view.storage);
        let ranges = || self.bytes().ok().zip(other.bytes().ok());
        is_same && ranges().is_some_and(|(a, b)| a.start.max(b.start) < a.end.min(b.end))
    }

    /// Whether the two share some of their bytes, but not all.
    pub(crate) fn overlaps_in_part(&self, other: &Self) -> bool {
        self.overlaps(other) && self.bytes().ok() != other.bytes().ok()
    }

    /// The length of each axis, outermost first. A new tensor or view has one axis.
    ///
    /// A resize changes the first axis. If the new length is not a whole number of rows, the shape
    /// has one axis.
    pub fn shape(&self) -> Vec<usize> {
        let len = self.len();
        let Some(shape) = self.shape.as_deref() else { return vec![len] };
        match (elements_in(shape), shape.split_first()) {
            (Some(all), _) if all == len => shape.to_vec(),
            (_, Some((_, rest))) => match elements_in(rest) {
                Some(row) if row > 0 && len.is_multiple_of(row) => [&[len / row], rest].concat(),
                _ => vec![len],
            },
            _ => vec![len],
        }
    }

    /// A handle to the same data with another shape.
    ///
    /// # Errors
    ///
    /// If the shape has a different number of elements.
    pub fn reshape(&self, shape: &[usize]) -> Result<Self> {
        let len = self.len();
        if elements_in(shape) != Some(len) {
            return Err(self.refuse(format!("the shape {shape:?} does not hold {len} elements")));
        }
        Ok(Self { shape: Some(shape.into()), ..self.clone() })
    }

    /// A handle to the same bytes as elements of another type.
    ///
    /// # Errors
    ///
    /// If the bytes are not a whole number of `U`, or a view does not start where a `U` can.
    pub fn cast<U: Element>(&self) -> Result<Tensor<U>> {
        check_element::<U>(&self.view.storage.label)?;
        let (bytes, stride, align) = (self.bytes()?, size_of::<U>(), align_of::<U>());
        if !bytes.len().is_multiple_of(stride) || !bytes.start.is_multiple_of(align) {
            return Err(self.refuse(format!(
                "bytes {bytes:?} cannot be cast to {}, which has {stride} bytes and aligns to {align}",
                U::layout()
            )));
        }
        Ok(Tensor::from_view(View { stride, ..self.view.clone() }))
    }

    /// The tensor as something to bind to a buffer of any element type, with no check of that type.
    pub fn untyped(&self) -> Bound {
        Bound(Resource::Buffer { view: self.view.clone(), element: None::<ElementType> })
    }

    fn bytes(&self) -> Result<Range<usize>> {
        self.view.bytes_within(self.view.storage.len())
    }

    fn refuse(&self, problem: String) -> Error {
        Error::Range { tensor: self.view.storage.label.clone(), problem }
    }
}

fn elements_in(shape: &[usize]) -> Option<usize> {
    shape.iter().try_fold(1_usize, |count, &axis| count.checked_mul(axis))
}

impl<T: Element> fmt::Debug for Tensor<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct(&self.view.storage.label);
        fields.field("shape", &self.shape()).field("kind", &self.kind()).finish()
    }
}
