//! Where a product reads its factors from.
//!
//! lavapipe loads from a buffer one number at a time, and from an image ten times as fast. To it a
//! copy between them is a `memcpy`. So on a software driver the factors are copied to images.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{Matrix, shuffle_lanes};
use crate::{
    Dispatch, Element, ImageSize, ImageTensor, Manager, Recorder, Result, Tensor, TensorKind,
    TextureFormat,
};

/// The sizes that each slot keeps an image for, such as those of a training and an inference batch.
const SIZES_KEPT: usize = 2;

/// `Placement` in `matmul.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
pub(super) struct Placement {
    first_quad: u32,
    quads_a_row: u32,
}

/// A matrix within a tensor, whose start and rows are whole quads.
#[derive(Clone)]
pub(crate) struct Region {
    pub tensor: Tensor<f32>,
    pub first: usize,
    pub rows: usize,
    pub stride: usize,
}

impl Region {
    pub fn of(matrix: &Matrix) -> Self {
        Self { tensor: matrix.tensor.clone(), first: 0, rows: matrix.rows, stride: matrix.stride }
    }

    pub(super) fn placement(&self) -> Placement {
        Placement { first_quad: (self.first / 4) as u32, quads_a_row: (self.stride / 4) as u32 }
    }
}

/// A matrix that products can read.
#[derive(Clone)]
pub(crate) struct Factor {
    pub region: Region,
    /// A copy of the region, which is read in its place.
    pub image: Option<ImageTensor<f32>>,
    pub is_transposed: bool,
}

impl Factor {
    pub fn transposed(&self, is_transposed: bool) -> Self {
        Self { is_transposed, ..self.clone() }
    }

    /// Makes it show what has been written to its region.
    pub fn refresh(&self, recorder: &mut Recorder) -> Result<()> {
        let Some(image) = &self.image else { return Ok(()) };
        let Region { tensor, first, rows, stride } = &self.region;
        recorder.copy(&tensor.view(*first..first + rows * stride)?, image).map(drop)
    }

    pub(super) fn bind(&self, dispatch: Dispatch, name: &'static str) -> Dispatch {
        match &self.image {
            Some(image) => dispatch.bind(name, image),
            None => dispatch.bind(name, &self.region.tensor),
        }
    }
}

/// The images that an operation has used, which it uses again when it is next recorded.
#[derive(Clone, Debug, Default)]
pub(crate) struct Images(Arc<Mutex<Vec<Vec<ImageTensor<f32>>>>>);

impl Images {
    /// An image of four floats a texel, with any contents. Those in use together need different slots.
    pub fn take(&self, gpu: &Manager, slot: usize, size: ImageSize) -> Result<ImageTensor<f32>> {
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

/// Makes the factors of one recording, either all as images or none.
pub(crate) struct Factors<'a> {
    images: Option<&'a Images>,
    taken: usize,
}

impl<'a> Factors<'a> {
    /// For matrices that have no more rows or columns than `longest`.
    pub fn new(gpu: &Manager, images: &'a Images, longest: usize) -> Self {
        let is_faster = longest <= Self::longest_image(gpu).unwrap_or(0);
        Self { images: is_faster.then_some(images), taken: 0 }
    }

    /// The most rows that a factor can have as an image, if the device reads images faster.
    pub fn longest_image(gpu: &Manager) -> Option<usize> {
        shuffle_lanes(gpu).map(|_| gpu.device().limits.image_side[1] as usize)
    }

    /// Whether a factor outlives what is written to its region afterwards.
    #[cfg(feature = "learn")]
    pub fn are_copies(&self) -> bool {
        self.images.is_some()
    }

    pub fn of(&mut self, recorder: &mut Recorder, region: Region) -> Result<Factor> {
        let size = ImageSize::D2((region.stride / 4) as u32, region.rows as u32);
        let image = self.images.map(|images| images.take(recorder.manager(), self.taken, size));
        self.taken += 1;
        let factor = Factor { region, image: image.transpose()?, is_transposed: false };
        factor.refresh(recorder).map(|()| factor)
    }
}
