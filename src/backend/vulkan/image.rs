//! Images, which stay in the `GENERAL` layout and are addressed as tightly packed bytes.

use std::sync::Arc;

use ash::vk::{self, FormatFeatureFlags as Features};
use gpu_allocator::vulkan::AllocationScheme;
use wgpu_types::TextureFormat;

use super::{
    Device, Memory, Placement,
    context::{OrError, Owned},
    formats,
    memory::{Backing, Object},
};
use crate::{Error, Result, backend::within};

/// An image's format and size. No side is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ImageShape {
    pub format: TextureFormat,
    pub dimensions: u8,
    pub layered: bool,
    /// The width, the height, and the depth or the number of layers.
    pub size: [u32; 3],
}

impl ImageShape {
    pub fn texel_bytes(&self) -> u64 {
        self.format.block_copy_size(None).unwrap_or(0).into()
    }

    pub fn bytes(&self) -> u64 {
        self.size.iter().fold(self.texel_bytes(), |bytes, &side| bytes.saturating_mul(side.into()))
    }

    /// A copy of the longest box of whole rows that starts at byte `start` and is within `most`
    /// bytes, with its length. The length is zero if not even a row fits.
    pub(super) fn piece(&self, start: u64, most: u64) -> (vk::BufferImageCopy, u64) {
        let [width, height, _] = self.size;
        let row_bytes = self.texel_bytes() * u64::from(width);
        let (first_row, fit) = (start / row_bytes, most / row_bytes);
        let (slice, y) = (first_row / u64::from(height), first_row % u64::from(height));
        let (rows, slices) = match fit / u64::from(height) {
            whole if y == 0 && whole > 0 => (height.into(), whole),
            _ => (fit.min(u64::from(height) - y), 1),
        };
        let (along, single) = ((slice as u32, slices as u32), (0, 1));
        let ((z, depth), (layer, layers)) =
            if self.layered { (single, along) } else { (along, single) };
        let copy = vk::BufferImageCopy::default()
            .image_subresource(
                vk::ImageSubresourceLayers::default()
                    .aspect_mask(vk::ImageAspectFlags::COLOR)
                    .base_array_layer(layer)
                    .layer_count(layers),
            )
            .image_offset(vk::Offset3D { x: 0, y: y as i32, z: z as i32 })
            .image_extent(vk::Extent3D { width, height: rows as u32, depth });
        (copy, rows * slices * row_bytes)
    }
}

/// How shaders may use images of a format.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ImageAbilities {
    pub storage: bool,
    pub sampled: bool,
    pub filtered: bool,
}

pub(super) struct Image {
    // Destroyed before the image.
    pub view: Owned<vk::ImageView>,
    pub handle: Owned<vk::Image>,
    pub shape: ImageShape,
}

/// All of an image.
pub(super) const WHOLE: vk::ImageSubresourceRange = vk::ImageSubresourceRange {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    base_mip_level: 0,
    level_count: 1,
    base_array_layer: 0,
    layer_count: vk::REMAINING_ARRAY_LAYERS,
};

impl Device {
    /// An image that the first command to use it must initialise.
    pub fn image(&self, label: &str, shape: ImageShape) -> Result<(Arc<Memory>, ImageAbilities)> {
        self.image_with(label, shape, None, |image, requirements| {
            let alone = AllocationScheme::DedicatedImage(**image);
            let memory =
                self.allocator.allocate(label, requirements, Placement::DeviceOnly, alone)?;
            // SAFETY: the allocation meets the image's requirements, and nothing else is bound to it.
            unsafe {
                self.context.raw.bind_image_memory(
                    **image,
                    memory.inner.memory(),
                    memory.inner.offset(),
                )
            }
            .or_error("vkBindImageMemory")?;
            Ok(Backing::Pooled(memory))
        })
    }

    /// An image to which `back` binds memory. One for the renderer has the usages that it adds.
    pub(super) fn image_with(
        &self,
        label: &str,
        shape: ImageShape,
        for_renderer: Option<vk::ImageUsageFlags>,
        back: impl FnOnce(&mut Owned<vk::Image>, vk::MemoryRequirements) -> Result<Backing>,
    ) -> Result<(Arc<Memory>, ImageAbilities)> {
        let refuse = |problem| Error::Image { image: label.into(), problem };
        let name = shape.format;
        let format = formats::format(name)
            .ok_or_else(|| refuse(format!("{name:?} is not a plain colour format")))?;
        let (kind, view_kind, side_limit) = match (shape.dimensions, shape.layered) {
            (1, _) => (vk::ImageType::TYPE_1D, vk::ImageViewType::TYPE_1D, "maxImageDimension1D"),
            (2, false) => {
                (vk::ImageType::TYPE_2D, vk::ImageViewType::TYPE_2D, "maxImageDimension2D")
            }
            (2, true) => {
                (vk::ImageType::TYPE_2D, vk::ImageViewType::TYPE_2D_ARRAY, "maxImageDimension2D")
            }
            _ => (vk::ImageType::TYPE_3D, vk::ImageViewType::TYPE_3D, "maxImageDimension3D"),
        };
        let [width, height, slices] = shape.size;
        let (depth, layers) = if shape.layered { (1, slices) } else { (slices, 1) };
        let (limits, side) = (&self.info().limits, width.max(height).max(depth));
        let longest = limits.image_side[usize::from(shape.dimensions) - 1];
        within(side_limit, side, longest, || format!("texels along {label}"))?;
        within("maxImageArrayLayers", layers, limits.image_layers, || {
            format!("layers in {label}")
        })?;
        self.check_size(label, shape.bytes())?;

        let (instance, physical) = (&self.context.instance, self.context.physical);
        // SAFETY: the handles are alive, and the format is part of Vulkan 1.0.
        let features = unsafe { instance.get_physical_device_format_properties(physical, format) }
            .optimal_tiling_features;
        let abilities = ImageAbilities {
            storage: features.contains(Features::STORAGE_IMAGE),
            sampled: features.contains(Features::SAMPLED_IMAGE),
            filtered: features.contains(Features::SAMPLED_IMAGE_FILTER_LINEAR),
        };
        let mut usage = for_renderer.unwrap_or_default()
            | vk::ImageUsageFlags::TRANSFER_SRC
            | vk::ImageUsageFlags::TRANSFER_DST;
        if abilities.storage {
            usage |= vk::ImageUsageFlags::STORAGE;
        }
        if abilities.sampled {
            usage |= vk::ImageUsageFlags::SAMPLED;
        }
        let (tiling, flags) = (vk::ImageTiling::OPTIMAL, vk::ImageCreateFlags::empty());
        // SAFETY: as above.
        let allowed = unsafe {
            instance.get_physical_device_image_format_properties(
                physical, format, kind, tiling, usage, flags,
            )
        };
        let Some(allowed) = allowed.ok().filter(|_| abilities.storage || abilities.sampled) else {
            let (device, dimensions) = (&self.info().name, shape.dimensions);
            return Err(refuse(format!("{device} has no {dimensions}D images of {name:?}")));
        };
        let most = allowed.max_resource_size;
        within("maxResourceSize", shape.bytes(), most, || format!("bytes in {label}"))?;

        let (sharing, families) = self.sharing(for_renderer.is_some());
        let info = vk::ImageCreateInfo::default()
            .sharing_mode(sharing)
            .queue_family_indices(families)
            .image_type(kind)
            .format(format)
            .extent(vk::Extent3D { width, height, depth })
            .mip_levels(1)
            .array_layers(layers)
            .samples(vk::SampleCountFlags::TYPE_1)
            .tiling(tiling)
            .usage(usage);
        let raw = &self.context.raw;
        // SAFETY: the device supports this format, usage and size.
        let mut handle = self
            .context
            .own("vkCreateImage", unsafe { raw.create_image(&info, None) })?
            .named(label);
        // SAFETY: the image is alive.
        let requirements = unsafe { raw.get_image_memory_requirements(*handle) };
        let backing = back(&mut handle, requirements)?;
        let info = vk::ImageViewCreateInfo::default()
            .image(*handle)
            .view_type(view_kind)
            .format(format)
            .subresource_range(WHOLE);
        // SAFETY: the view has the image's own format and dimensions.
        let view = unsafe { raw.create_image_view(&info, None) };
        let view = self.context.own("vkCreateImageView", view)?;
        let image = Image { view, handle, shape };
        Ok((Memory::new(Object::Image(image), backing, shape.bytes() as usize), abilities))
    }
}
