//! Images that kernels read, write and sample.

use std::{fmt, marker::PhantomData};

use bevy::reflect::Reflect;
use wgpu_types::{TextureFormat, TextureSampleType};

use super::{
    bindable::{Bound, ImageView, Resource},
    builder::{TensorBuilder, check_element},
    kind::TensorKind,
    readout::Readout,
    storage::{Storage, View},
};
use crate::{
    backend::{ImageShape, Sampler},
    error::{Error, Result},
    shader::{Element, Scalar},
};

/// The dimensions of an [`ImageTensor`], in texels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Reflect)]
#[type_path = "bevy_kompute::compute::image"]
#[reflect(Clone, Debug, PartialEq, Hash)]
#[non_exhaustive]
pub enum ImageSize {
    /// A width.
    D1(u32),
    /// A width and a height.
    D2(u32, u32),
    /// A width, a height and a depth.
    D3(u32, u32, u32),
    /// A width, a height and a number of layers.
    Layered(u32, u32, u32),
}

impl ImageSize {
    /// The width, the height, and the depth or the number of layers.
    pub fn to_array(self) -> [u32; 3] {
        match self {
            Self::D1(x) => [x, 1, 1],
            Self::D2(x, y) => [x, y, 1],
            Self::D3(x, y, z) | Self::Layered(x, y, z) => [x, y, z],
        }
    }

    fn with_format(self, format: TextureFormat) -> ImageShape {
        let dimensions = match self {
            Self::D1(..) => 1,
            Self::D2(..) | Self::Layered(..) => 2,
            Self::D3(..) => 3,
        };
        let layered = matches!(self, Self::Layered(..));
        ImageShape { format, dimensions, layered, size: self.to_array() }
    }
}

/// An image on the GPU, with a copy on the host. It behaves as a [`Tensor`](crate::Tensor) does.
///
/// `T` is one texel or one channel of it. On the host the values are tightly packed, row by row
/// and then layer by layer.
///
/// ```
/// # use bevy_kompute::{prelude::*, TextureFormat};
/// let gpu = Manager::new()?;
/// let image = gpu.image::<[u8; 4]>(ImageSize::D2(3, 2), TextureFormat::Rgba8Unorm)?;
/// gpu.sequence().fill(&image, [255, 128, 0, 255])?.download(&image)?.eval()?;
/// assert_eq!(*image.read()?, [[255, 128, 0, 255]; 6]);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[doc(alias("texture", "storage_image"))]
#[derive(Clone, Reflect)]
#[type_path = "bevy_kompute::compute::image"]
#[reflect(opaque, Clone, Debug)]
pub struct ImageTensor<T: Element> {
    pub(crate) image: ImageView,
    size: ImageSize,
    element: PhantomData<T>,
}

impl TensorBuilder<'_> {
    /// Makes an image whose bytes are all zero.
    ///
    /// # Errors
    ///
    /// If a side is zero or too long, the device lacks the format, or `T` is neither a texel nor a
    /// channel of it.
    pub fn image<T: Element>(
        &self,
        size: ImageSize,
        format: TextureFormat,
    ) -> Result<ImageTensor<T>> {
        let (device, label) = (self.context.device(), self.name::<T>("ImageTensor"));
        check_element::<T>(&label)?;
        let shape = size.with_format(format);
        if shape.size.contains(&0) {
            return Err(Error::Image {
                image: label,
                problem: format!("{size:?} has a side of 0"),
            });
        }
        let (memory, abilities) = device.image(&label, shape)?;
        if let Some(problem) = element_mismatch::<T>(format) {
            return Err(Error::Image { image: label, problem });
        }
        let storage =
            Storage::new(self.context, device, label, self.kind, memory, shape.bytes() as usize)?;
        self.is_scratch.then(|| storage.set_scratch());
        let view = View { storage, window: None, stride: size_of::<T>() };
        Ok(ImageTensor { image: ImageView { view, shape, abilities }, size, element: PhantomData })
    }
}

/// Says why `T` cannot hold the texels of a plain colour format.
fn element_mismatch<T: Element>(format: TextureFormat) -> Option<String> {
    use TextureFormat as F;
    let (layout, texel) = (T::layout(), format.block_copy_size(None)? as usize);
    let channel = texel / usize::from(format.components());
    let float = match format {
        F::R16Float | F::Rg16Float | F::Rgba16Float => Some(Scalar::F16),
        F::R32Float | F::Rg32Float | F::Rgba32Float => Some(Scalar::F32),
        _ => None,
    };
    let fits = match layout.scalars().map(|(scalar, _)| scalar) {
        // Bytes, and structs of the user's, can stand for anything.
        None | Some(Scalar::U8) => true,
        Some(scalar @ (Scalar::F16 | Scalar::F32 | Scalar::F64)) => float == Some(scalar),
        Some(_) => float.is_none() && (align_of::<T>() == channel || size_of::<T>() == texel),
    };
    let holds = match (float, format.sample_type(None, None)) {
        (Some(scalar), _) => scalar.to_string(),
        (None, Some(TextureSampleType::Float { .. })) => "normalized or packed numbers".into(),
        _ => "integers".into(),
    };
    (!fits || !texel.is_multiple_of(size_of::<T>())).then(|| {
        format!(
            "a texel of {format:?} is {texel} bytes of {holds}, and {layout} is neither that nor \
             one channel of it"
        )
    })
}

impl<T: Element> ImageTensor<T> {
    /// The dimensions.
    pub fn size(&self) -> ImageSize {
        self.size
    }

    /// The format of a texel.
    pub fn format(&self) -> TextureFormat {
        self.image.shape.format
    }

    /// Where it lives.
    pub fn kind(&self) -> TensorKind {
        self.image.view.storage.kind
    }

    /// How many downloads of it have arrived.
    pub fn downloads(&self) -> u64 {
        self.image.view.storage.downloads()
    }

    /// As for [`Tensor::contents_lost`](crate::Tensor::contents_lost).
    pub fn contents_lost(&self) -> bool {
        self.image.view.storage.is_lost()
    }

    /// The host's copy: what was last written or downloaded. It never waits for the GPU.
    ///
    /// # Errors
    ///
    /// If it is of the storage kind.
    pub fn read(&self) -> Result<Readout<T>> {
        self.image.view.read().map(|(buffer, bytes)| Readout::new(buffer, bytes))
    }

    /// Replaces all the values.
    ///
    /// # Errors
    ///
    /// If the lengths differ.
    pub fn write(&self, values: &[T]) -> Result<()> {
        self.image.view.write(bytemuck::cast_slice(values))
    }

    /// The image with a sampler, for a binding that takes both, such as GLSL's `sampler2D`.
    pub fn sampled(&self, sampler: Sampler) -> Bound {
        Bound(Resource::Image { image: self.image.clone(), sampler: Some(sampler) })
    }
}

impl<T: Element> fmt::Debug for ImageTensor<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct(&self.image.view.storage.label);
        fields.field("size", &self.size).field("format", &self.format()).finish()
    }
}
