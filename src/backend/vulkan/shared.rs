//! Buffers and images that the renderer uses too.
//!
//! wgpu destroys what it is given, and never says when. So each has memory of its own, wgpu owns both,
//! and our [`Memory`] holds wgpu's handle to keep them alive.

use std::sync::Arc;

use ash::vk;
use wgpu::{
    BufferUsages, TextureDimension, TextureUsages, TextureUses,
    hal::{self, api::Vulkan},
};

use super::{
    Device, ImageShape, Memory,
    context::OrError,
    device::Origin,
    memory::{Backing, Object},
};
use crate::{Error, Result, backend::within};

impl Device {
    fn engine(&self, label: &str) -> Result<&wgpu::Device> {
        match &self.enabled.origin {
            Origin::Engine(engine) if self.is_lost() || !super::queue::is_valid(engine) => {
                self.lose(&Error::DeviceLost);
                Err(Error::DeviceLost)
            }
            Origin::Engine(engine) => {
                self.shares_memory.store(true, std::sync::atomic::Ordering::Relaxed);
                Ok(engine)
            }
            _ => Err(Error::Unsupported {
                what: format!("sharing {label} with the renderer"),
                feature: "a manager on the engine's device".into(),
                remedy: "which this is not: download the tensor, and copy it to an asset".into(),
            }),
        }
    }

    /// A buffer of exactly `size` bytes, since wgpu binds all that Vulkan has of it.
    pub fn shared_buffer(&self, label: &str, size: usize) -> Result<Arc<Memory>> {
        let (engine, raw) = (self.engine(label)?, &self.context.raw);
        let most = engine.limits().max_storage_buffer_binding_size;
        within("maxStorageBufferRange", size as u64, most, || format!("bytes of {label} to draw"))?;
        let (mut buffer, requirements) = self.unbound_buffer(label, size, true)?;
        let (mut memory, counted) = self.allocator.dedicated(requirements)?;
        // SAFETY: the memory meets the buffer's requirements, and nothing else is bound to it.
        unsafe { raw.bind_buffer_memory(*buffer, *memory, 0) }.or_error("vkBindBufferMemory")?;
        let usage = BufferUsages::STORAGE
            | BufferUsages::UNIFORM
            | BufferUsages::VERTEX
            | BufferUsages::INDEX
            | BufferUsages::INDIRECT
            | BufferUsages::COPY_SRC;
        let descriptor = wgpu::BufferDescriptor {
            label: Some(label),
            size: size as u64,
            usage,
            mapped_at_creation: false,
        };
        // SAFETY: the buffer is of this device and has these usages, and wgpu alone destroys it. The
        // work that fills it is submitted before the renderer uses it.
        let owner = unsafe {
            let raw = hal::vulkan::Buffer::from_raw_managed(
                buffer.disown(),
                memory.disown(),
                0,
                requirements.size,
            );
            engine.create_buffer_from_hal::<Vulkan>(raw, &descriptor)
        };
        Ok(Memory::new(Object::Buffer(buffer), Backing::Shared(Box::new(owner), counted), size))
    }

    /// An image that the renderer can sample, copy, and draw in where the format allows.
    pub fn shared_image(&self, label: &str, shape: ImageShape) -> Result<Arc<Memory>> {
        let (engine, format) = (self.engine(label)?, shape.format);
        if !engine.features().contains(format.required_features()) {
            let problem =
                format!("the renderer lacks {} for {format:?}", format.required_features());
            return Err(Error::Image { image: label.into(), problem });
        }
        let allowed = format.guaranteed_format_features(engine.features()).allowed_usages;
        let is_target = shape.dimensions == 2 && allowed.contains(TextureUsages::RENDER_ATTACHMENT);
        let mut usage =
            TextureUsages::TEXTURE_BINDING | TextureUsages::COPY_SRC | TextureUsages::COPY_DST;
        usage.set(TextureUsages::RENDER_ATTACHMENT, is_target);
        let [width, height, depth_or_array_layers] = shape.size;
        let size = wgpu::Extent3d { width, height, depth_or_array_layers };
        let dimension = [TextureDimension::D1, TextureDimension::D2, TextureDimension::D3]
            [usize::from(shape.dimensions) - 1];

        let more =
            if is_target { vk::ImageUsageFlags::COLOR_ATTACHMENT } else { Default::default() };
        let made = self.image_with(label, shape, Some(more), |image, requirements| {
            let (mut memory, counted) = self.allocator.dedicated(requirements)?;
            // SAFETY: the memory meets the image's requirements, and nothing else is bound to it.
            unsafe { self.context.raw.bind_image_memory(**image, *memory, 0) }
                .or_error("vkBindImageMemory")?;
            let (label, mip_level_count, sample_count) = (Some(label), 1, 1);
            let (memory_flags, view_formats) = (hal::MemoryFlags::empty(), Vec::new());
            let for_hal = hal::TextureDescriptor {
                label,
                size,
                mip_level_count,
                sample_count,
                dimension,
                format,
                usage: TextureUses::RESOURCE,
                memory_flags,
                view_formats,
            };
            let descriptor = wgpu::TextureDescriptor {
                label,
                size,
                mip_level_count,
                sample_count,
                dimension,
                format,
                usage,
                view_formats: &[],
            };
            // SAFETY: the image is of this device and fits the descriptor, and wgpu alone destroys it.
            let owner = unsafe {
                let device = engine.as_hal::<Vulkan>().ok_or(Error::DeviceLost)?;
                let memory = hal::vulkan::TextureMemory::Dedicated(memory.disown());
                let raw = device.texture_from_raw(image.disown(), &for_hal, None, memory);
                engine.create_texture_from_hal::<Vulkan>(raw, &descriptor)
            };
            Ok(Backing::Shared(Box::new(owner), counted))
        });
        Ok(made?.0)
    }
}

impl Memory {
    /// The renderer's `wgpu::Buffer` or `wgpu::Texture`, if this is one.
    pub fn shared_as<T: 'static>(&self) -> Option<&T> {
        match &self.backing {
            Backing::Shared(owner, _) => owner.downcast_ref(),
            Backing::Pooled(_) => None,
        }
    }
}
