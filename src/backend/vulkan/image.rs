//! Images, which stay in the `GENERAL` layout.

use std::sync::Arc;

use ash::vk::{self, FormatFeatureFlags as Features};
use gpu_allocator::vulkan::AllocationScheme;

use super::{
    context::{OrError, Owned},
    device::VulkanDevice,
    formats,
    memory::{Backing, VulkanMemory, VulkanObject},
};
use crate::{
    backend::api::{ImageAbilities, ImageShape, Memory, Placement, Rows},
    error::{Result, within},
};

impl ImageShape {
    /// A copy of the box that [`rows`](Self::rows) gives.
    pub(super) fn copy_region(&self, start: u64, most: u64) -> vk::BufferImageCopy {
        let Rows { rows, slices, .. } = self.rows(start, most);
        let (depth, layers) = if self.layered { (0..1, slices) } else { (slices, 0..1) };
        let (width, height) = (self.size[0], rows.len() as u32);
        vk::BufferImageCopy::default()
            .image_subresource(
                vk::ImageSubresourceLayers::default()
                    .aspect_mask(vk::ImageAspectFlags::COLOR)
                    .base_array_layer(layers.start)
                    .layer_count(layers.len() as u32),
            )
            .image_offset(vk::Offset3D { x: 0, y: rows.start as i32, z: depth.start as i32 })
            .image_extent(vk::Extent3D { width, height, depth: depth.len() as u32 })
    }
}

pub(super) struct Image {
    // Fields drop in order, so the view is destroyed before the image.
    pub view: Owned<vk::ImageView>,
    pub handle: Owned<vk::Image>,
    pub shape: ImageShape,
}

/// All of an image.
pub(super) const ALL_SUBRESOURCES: vk::ImageSubresourceRange = vk::ImageSubresourceRange {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    base_mip_level: 0,
    level_count: 1,
    base_array_layer: 0,
    layer_count: vk::REMAINING_ARRAY_LAYERS,
};

impl VulkanDevice {
    pub(super) fn pooled_image(
        &self,
        label: &str,
        shape: ImageShape,
    ) -> Result<(Arc<Memory>, ImageAbilities)> {
        self.image_with(label, shape, None, |image, requirements| {
            let dedicated_scheme = AllocationScheme::DedicatedImage(**image);
            let memory = self.allocator.allocate(
                label,
                requirements,
                Placement::DeviceOnly,
                dedicated_scheme,
            )?;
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

    fn abilities(&self, format: vk::Format) -> ImageAbilities {
        use vk::FormatFeatureFlags2 as More;
        // Before Vulkan 1.3, the device's features speak for all formats.
        let both = More::STORAGE_READ_WITHOUT_FORMAT | More::STORAGE_WRITE_WITHOUT_FORMAT;
        let mut more = vk::FormatProperties3::default().optimal_tiling_features(both);
        let mut query = vk::FormatProperties2::default();
        if self.info().vulkan_minor() >= 3 {
            query = query.push_next(&mut more);
        }
        let (instance, physical) = (&self.context.instance, self.context.physical);
        // SAFETY: the handles are alive, the format is part of Vulkan 1.0, and the device knows the structs.
        unsafe { instance.get_physical_device_format_properties2(physical, format, &mut query) };
        let features = query.format_properties.optimal_tiling_features;
        let more = more.optimal_tiling_features;
        ImageAbilities {
            storage: features.contains(Features::STORAGE_IMAGE),
            sampled: features.contains(Features::SAMPLED_IMAGE),
            filtered: features.contains(Features::SAMPLED_IMAGE_FILTER_LINEAR),
            read_without_format: more.contains(More::STORAGE_READ_WITHOUT_FORMAT),
            write_without_format: more.contains(More::STORAGE_WRITE_WITHOUT_FORMAT),
        }
    }

    /// Makes an image, to which `back` binds memory. `for_renderer` has the usages that the
    /// renderer needs, if it shares the image.
    pub(super) fn image_with(
        &self,
        label: &str,
        shape: ImageShape,
        for_renderer: Option<vk::ImageUsageFlags>,
        back: impl FnOnce(&mut Owned<vk::Image>, vk::MemoryRequirements) -> Result<Backing>,
    ) -> Result<(Arc<Memory>, ImageAbilities)> {
        let format =
            formats::format(shape.format).ok_or_else(|| self.no_such_image(label, shape))?;
        let (kind, view_kind) = match (shape.dimensions, shape.layered) {
            (1, _) => (vk::ImageType::TYPE_1D, vk::ImageViewType::TYPE_1D),
            (2, false) => (vk::ImageType::TYPE_2D, vk::ImageViewType::TYPE_2D),
            (2, true) => (vk::ImageType::TYPE_2D, vk::ImageViewType::TYPE_2D_ARRAY),
            _ => (vk::ImageType::TYPE_3D, vk::ImageViewType::TYPE_3D),
        };
        let [width, height, slices] = shape.size;
        let (depth, layers) = if shape.layered { (1, slices) } else { (slices, 1) };

        let (instance, physical) = (&self.context.instance, self.context.physical);
        let abilities = self.abilities(format);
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
        // SAFETY: the handles are alive, and the format is part of Vulkan 1.0.
        let allowed = unsafe {
            instance.get_physical_device_image_format_properties(
                physical, format, kind, tiling, usage, flags,
            )
        };
        let Some(allowed) = allowed.ok().filter(|_| abilities.storage || abilities.sampled) else {
            return Err(self.no_such_image(label, shape));
        };
        let most = allowed.max_resource_size;
        within("maxResourceSize", shape.bytes(), most, || format!("bytes in {label}"))?;

        let (sharing, families) = self.sharing_mode(for_renderer.is_some());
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
            .take_ownership("vkCreateImage", unsafe { raw.create_image(&info, None) })?
            .named(label);
        // SAFETY: the image is alive.
        let requirements = unsafe { raw.get_image_memory_requirements(*handle) };
        let backing = back(&mut handle, requirements)?;
        let info = vk::ImageViewCreateInfo::default()
            .image(*handle)
            .view_type(view_kind)
            .format(format)
            .subresource_range(ALL_SUBRESOURCES);
        // SAFETY: the view has the image's own format and dimensions.
        let view = unsafe { raw.create_image_view(&info, None) };
        let view = self.context.take_ownership("vkCreateImageView", view)?;
        let image = Image { view, handle, shape };
        Ok((
            VulkanMemory::wrap(VulkanObject::Image(image), backing, shape.bytes() as usize),
            abilities,
        ))
    }
}
