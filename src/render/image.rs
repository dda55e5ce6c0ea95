//! Copies between image tensors and Bevy's `Image`, on the host.

use bevy::{asset::RenderAssetUsages, image::Image};
use wgpu_types::{Extent3d, TextureDimension};

use crate::{
    compute::{ImageSize, ImageTensor, Manager},
    error::{Error, Result},
    shader::Element,
};

pub(super) fn size_of_image(image: &Image) -> ImageSize {
    let Extent3d { width, height, depth_or_array_layers: slices } = image.texture_descriptor.size;
    let view = image.texture_view_descriptor.as_ref().and_then(|view| view.dimension);
    let is_array = slices > 1 || view == Some(wgpu_types::TextureViewDimension::D2Array);
    match image.texture_descriptor.dimension {
        TextureDimension::D1 => ImageSize::D1(width),
        TextureDimension::D2 if is_array => ImageSize::Layered(width, height, slices),
        TextureDimension::D2 => ImageSize::D2(width, height),
        TextureDimension::D3 => ImageSize::D3(width, height, slices),
    }
}

impl Manager {
    /// Makes an image tensor with the size, format and texels of a Bevy image's first mip level.
    ///
    /// # Errors
    ///
    /// As for [`Manager::image`] and [`ImageTensor::write_image`].
    pub fn image_from<T: Element>(&self, image: &Image) -> Result<ImageTensor<T>> {
        let tensor = self.image(size_of_image(image), image.texture_descriptor.format)?;
        tensor.write_image(image)?;
        Ok(tensor)
    }
}

impl<T: Element> ImageTensor<T> {
    /// Replaces the values with a Bevy image's first mip level.
    ///
    /// The formats may differ in being sRGB, and the bytes are then copied as they are. That gets a
    /// PNG into an `Rgba8Unorm` image, which a shader can write.
    ///
    /// # Errors
    ///
    /// If the sizes or formats differ, or the image has no data on the host.
    pub fn write_image(&self, image: &Image) -> Result<()> {
        let view = &self.image.view;
        let refuse = |problem| Err(Error::Image { image: view.storage.label.clone(), problem });
        let (descriptor, size) = (&image.texture_descriptor, size_of_image(image));
        let (ours, theirs) = (self.format(), descriptor.format);
        if size.to_array() != self.size().to_array() {
            return refuse(format!(
                "its size is {:?}, but the Bevy image's is {size:?}",
                self.size()
            ));
        }
        if ours.remove_srgb_suffix() != theirs.remove_srgb_suffix() {
            return refuse(format!("its format is {ours:?}, but the Bevy image's is {theirs:?}"));
        }
        let Some(data) = &image.data else {
            return refuse(
                "the Bevy image has no data: keep `RenderAssetUsages::MAIN_WORLD` on it".into(),
            );
        };

        // Each layer may be followed by its own smaller levels.
        let layers = descriptor.array_layer_count() as usize;
        let level_bytes = view.storage.len() / layers;
        let interleaved = descriptor.mip_level_count > 1
            && image.data_order == wgpu_types::TextureDataOrder::LayerMajor;
        let stride = if interleaved { data.len() / layers } else { level_bytes };
        if stride < level_bytes || data.len() < stride * layers {
            let (found, needed) = (data.len(), view.storage.len());
            return refuse(format!(
                "the Bevy image has {found} bytes, and its size needs {needed}"
            ));
        }
        if stride == level_bytes {
            return view.write(&data[..level_bytes * layers]);
        }
        let levels: Vec<_> =
            data.chunks(stride).take(layers).map(|layer| &layer[..level_bytes]).collect();
        view.write(&levels.concat())
    }

    /// A Bevy image with what [`read`](Self::read) gives.
    ///
    /// # Errors
    ///
    /// If it is of the storage kind.
    pub fn to_image(&self) -> Result<Image> {
        let data = Some(bytemuck::cast_slice(&self.read()?).to_vec());
        Ok(Image { data, ..self.blank_image(RenderAssetUsages::default()) })
    }

    /// A Bevy image of this size and format, with no data.
    pub(super) fn blank_image(&self, usage: RenderAssetUsages) -> Image {
        let [width, height, depth_or_array_layers] = self.size().to_array();
        let dimension = match self.size() {
            ImageSize::D1(..) => TextureDimension::D1,
            ImageSize::D2(..) | ImageSize::Layered(..) => TextureDimension::D2,
            ImageSize::D3(..) => TextureDimension::D3,
        };
        let size = Extent3d { width, height, depth_or_array_layers };
        let mut image = Image::new_uninit(size, dimension, self.format(), usage);
        if let ImageSize::Layered(..) = self.size() {
            let dimension = Some(wgpu_types::TextureViewDimension::D2Array);
            image.texture_view_descriptor =
                Some(wgpu_types::TextureViewDescriptor { dimension, ..Default::default() });
        }
        image
    }
}
