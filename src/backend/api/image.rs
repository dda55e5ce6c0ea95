//! Images, which every back end addresses as tightly packed bytes.

use std::ops::Range;

use wgpu_types::TextureFormat;

use super::DeviceBase;
use crate::error::{Error, Result, within};

/// An image's format and size. No side is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ImageShape {
    pub format: TextureFormat,
    pub dimensions: u8,
    pub layered: bool,
    /// The width, the height, and the depth or the number of layers.
    pub size: [u32; 3],
}

/// A box of whole rows in an image.
pub(in crate::backend) struct Rows {
    pub rows: Range<u32>,
    /// The range of depth slices or of layers.
    pub slices: Range<u32>,
    pub bytes: u64,
}

impl ImageShape {
    pub fn texel_bytes(&self) -> u64 {
        self.format.block_copy_size(None).unwrap_or(0).into()
    }

    pub fn row_bytes(&self) -> u64 {
        self.texel_bytes() * u64::from(self.size[0])
    }

    pub fn bytes(&self) -> u64 {
        self.size.iter().fold(self.texel_bytes(), |bytes, &side| bytes.saturating_mul(side.into()))
    }

    #[cfg(feature = "portable")]
    pub(in crate::backend) fn texture_descriptor(
        self,
        label: &str,
        usage: wgpu::TextureUsages,
    ) -> wgpu::TextureDescriptor<'_> {
        use wgpu::TextureDimension::{D1, D2, D3};
        let [width, height, depth_or_array_layers] = self.size;
        wgpu::TextureDescriptor {
            label: Some(label),
            size: wgpu::Extent3d { width, height, depth_or_array_layers },
            mip_level_count: 1,
            sample_count: 1,
            dimension: [D1, D2, D3][usize::from(self.dimensions) - 1],
            format: self.format,
            usage,
            view_formats: &[],
        }
    }

    /// The longest box that starts at byte `start` and is within `most` bytes. It is empty if not
    /// even a row fits.
    pub(in crate::backend) fn rows(&self, start: u64, most: u64) -> Rows {
        let (height, row_bytes) = (u64::from(self.size[1]), self.row_bytes());
        let (first_row, fit) = (start / row_bytes, most / row_bytes);
        let (slice, y) = (first_row / height, first_row % height);
        let (rows, slices) = match fit / height {
            whole if y == 0 && whole > 0 => (height, whole),
            _ => (fit.min(height - y), 1),
        };
        let range = |first: u64, count: u64| first as u32..(first + count) as u32;
        Rows {
            rows: range(y, rows),
            slices: range(slice, slices),
            bytes: rows * slices * row_bytes,
        }
    }
}

/// How shaders may use images of a format, which Vulkan calls the format's features.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ImageAbilities {
    pub storage: bool,
    pub sampled: bool,
    pub filtered: bool,
    /// Whether a shader that names no format may read it as a storage image, and write it.
    pub read_without_format: bool,
    pub write_without_format: bool,
}

impl DeviceBase {
    pub(in crate::backend) fn check_image(&self, label: &str, shape: ImageShape) -> Result<()> {
        let ImageShape { format, dimensions, layered, size: [width, height, slices] } = shape;
        let is_plain =
            format.has_color_aspect() && !format.is_compressed() && shape.texel_bytes() > 0;
        if !is_plain || format == TextureFormat::R64Uint {
            let problem = format!("{format:?} is not a plain colour format");
            return Err(Error::Image { image: label.into(), problem });
        }
        let (depth, layers) = if layered { (1, slices) } else { (slices, 1) };
        let (limits, axis) = (&self.info().limits, usize::from(dimensions) - 1);
        let limit = ["maxImageDimension1D", "maxImageDimension2D", "maxImageDimension3D"][axis];
        let side = width.max(height).max(depth);
        within(limit, side, limits.image_side[axis], || format!("texels along {label}"))?;
        within("maxImageArrayLayers", layers, limits.image_layers, || {
            format!("layers in {label}")
        })?;
        self.check_size(label, shape.bytes())
    }

    /// The error for a kind of image that the device does not have.
    pub(in crate::backend) fn no_such_image(&self, label: &str, shape: ImageShape) -> Error {
        let (info, ImageShape { format, dimensions, size, .. }) = (self.info(), shape);
        let problem = format!(
            "{} has no {dimensions}D images of {format:?} and the size {size:?} on the {} back end",
            info.name, info.backend
        );
        Error::Image { image: label.into(), problem }
    }
}
