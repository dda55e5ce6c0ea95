//! The operands of a matrix product, and the images that they are read from on a software driver.
//!
//! lavapipe loads from a buffer one number at a time, and from an image ten times as fast. A copy from
//! one to the other is only a `memcpy` there, so it pays to copy the operands to images first.

use std::sync::Arc;

use parking_lot::Mutex;
use wgpu_types::TextureFormat;

use super::Matrix;
use crate::{
    compute::{Dispatch, ImageSize, ImageTensor, Manager, Recorder, Tensor, TensorKind},
    error::Result,
    kernels::profile::DeviceProfile,
    shader::Element,
};

/// The sizes that each slot keeps an image for, such as those of a training and an inference batch.
const SIZES_KEPT: usize = 2;

/// Where a matrix lies in its buffer, in `vec4`s.
#[derive(Clone, Copy, Element)]
#[repr(C)]
pub(super) struct MatrixLayout {
    offset: u32,
    stride: u32,
}

/// A matrix within a tensor, whose start and stride are multiples of 4 numbers.
#[derive(Clone)]
pub(crate) struct MatrixView {
    pub tensor: Tensor<f32>,
    pub first: usize,
    pub rows: usize,
    pub stride: usize,
}

impl MatrixView {
    pub fn of(matrix: &Matrix) -> Self {
        Self { tensor: matrix.tensor.clone(), first: 0, rows: matrix.rows, stride: matrix.stride }
    }

    pub(super) fn layout(&self) -> MatrixLayout {
        MatrixLayout { offset: (self.first / 4) as u32, stride: (self.stride / 4) as u32 }
    }
}

/// A matrix that products can read.
#[derive(Clone)]
pub(crate) struct Operand {
    pub view: MatrixView,
    /// A copy of the view, which the kernel reads in its place.
    pub image: Option<ImageTensor<f32>>,
    pub is_transposed: bool,
}

impl Operand {
    pub fn transposed(&self, is_transposed: bool) -> Self {
        Self { is_transposed, ..self.clone() }
    }

    /// Copies the view to the image, if there is one. Call it after writing to the view.
    pub fn refresh(&self, recorder: &mut Recorder) -> Result<()> {
        let Some(image) = &self.image else { return Ok(()) };
        let MatrixView { tensor, first, rows, stride } = &self.view;
        recorder.copy(&tensor.view(*first..first + rows * stride)?, image).map(drop)
    }

    pub(super) fn bind(&self, dispatch: Dispatch, name: &'static str) -> Dispatch {
        match &self.image {
            Some(image) => dispatch.bind(name, image),
            None => dispatch.bind(name, &self.view.tensor),
        }
    }
}

/// The images that an operation has used, which it uses again when it is next recorded.
#[derive(Clone, Debug, Default)]
pub(crate) struct ImageCache(Arc<Mutex<Vec<Vec<ImageTensor<f32>>>>>);

impl ImageCache {
    /// An image of four floats a texel, with any contents. Images that are in use together
    /// need different slots.
    pub fn get(&self, gpu: &Manager, slot: usize, size: ImageSize) -> Result<ImageTensor<f32>> {
        let mut slots = self.0.lock();
        let len = slots.len().max(slot + 1);
        slots.resize(len, Vec::new());
        let kept = &mut slots[slot];
        let image = match kept.iter().position(|image| image.size() == size) {
            Some(index) => kept.remove(index),
            None => (gpu.builder().kind(TensorKind::Storage).scratch().label("factor"))
                .image(size, TextureFormat::Rgba32Float)?,
        };
        kept.insert(0, image.clone());
        kept.truncate(SIZES_KEPT);
        Ok(image)
    }
}

/// Prepares the operands of one recording. Either all of them are copied to images, or none is.
pub(crate) struct OperandLoader<'a> {
    images: Option<&'a ImageCache>,
    loaded: usize,
}

impl<'a> OperandLoader<'a> {
    /// A loader for matrices that have no more rows or columns than `longest`.
    pub fn new(gpu: &Manager, images: &'a ImageCache, longest: usize) -> Self {
        let is_faster = longest <= Self::longest_image(gpu).unwrap_or(0);
        Self { images: is_faster.then_some(images), loaded: 0 }
    }

    /// The most rows that an operand can have as an image, if the device reads images faster.
    pub fn longest_image(gpu: &Manager) -> Option<usize> {
        DeviceProfile::of(gpu).matmul.lanes().map(|_| gpu.device().limits.image_side[1] as usize)
    }

    /// Whether operands are copies, which keep their values when their views are overwritten.
    #[cfg(feature = "learn")]
    pub fn are_copies(&self) -> bool {
        self.images.is_some()
    }

    pub fn load(&mut self, recorder: &mut Recorder, view: MatrixView) -> Result<Operand> {
        let size = ImageSize::D2((view.stride / 4) as u32, view.rows as u32);
        let image = self.images.map(|images| images.get(recorder.manager(), self.loaded, size));
        self.loaded += 1;
        let operand = Operand { view, image: image.transpose()?, is_transposed: false };
        operand.refresh(recorder).map(|()| operand)
    }
}
