//! Buffers and images that the renderer uses too.
//!
//! wgpu destroys what it is given, and never says when. So each has memory of its own, wgpu owns both,
//! and our [`Memory`] holds wgpu's handle to keep them alive.

use std::sync::{Arc, atomic::Ordering};

use ash::vk;
use wgpu::{
    TextureUsages, TextureUses,
    hal::{self, api::Vulkan},
};

use super::wgpu_queue::is_valid;
use crate::{
    backend::{
        api::{ImageShape, Memory, RendererDevice, RendererSharing},
        vulkan::{
            context::OrError,
            device::{Origin, VulkanDevice},
            memory::{Backing, VulkanMemory, VulkanObject},
        },
    },
    error::{Error, Result},
};

impl RendererSharing for VulkanDevice {
    fn renderer(&self) -> &RendererDevice {
        let Origin::Renderer(wgpu_device) = &self.config.origin else {
            unreachable!("only the renderer's device is given out as `RendererSharing`")
        };
        wgpu_device
    }

    fn is_valid(&self) -> bool {
        is_valid(&self.renderer().device)
    }

    fn buffer(&self, descriptor: &wgpu::BufferDescriptor) -> Result<Arc<Memory>> {
        self.shares_memory.store(true, Ordering::Relaxed);
        let (wgpu_device, raw) = (&self.renderer().device, &self.context.raw);
        let (label, size) = (descriptor.label.unwrap_or_default(), descriptor.size as usize);
        let (mut buffer, requirements) = self.unbound_buffer(label, size, true)?;
        let (mut memory, stats) = self.allocator.dedicated(requirements)?;
        // SAFETY: the memory meets the buffer's requirements, and nothing else is bound to it.
        unsafe { raw.bind_buffer_memory(*buffer, *memory, 0) }.or_error("vkBindBufferMemory")?;
        // SAFETY: the buffer is of this device and has these usages, and wgpu alone destroys it. The
        // work that fills it is submitted before the renderer uses it.
        let owner = unsafe {
            let raw = hal::vulkan::Buffer::from_raw_managed(
                buffer.disown(),
                memory.disown(),
                0,
                requirements.size,
            );
            wgpu_device.create_buffer_from_hal::<Vulkan>(raw, descriptor)
        };
        Ok(VulkanMemory::wrap(
            VulkanObject::Buffer(buffer),
            Backing::Shared(Box::new(owner), stats),
            size,
        ))
    }

    fn image(
        &self,
        shape: ImageShape,
        descriptor: &wgpu::TextureDescriptor,
    ) -> Result<Arc<Memory>> {
        self.shares_memory.store(true, Ordering::Relaxed);
        let (wgpu_device, label) = (&self.renderer().device, descriptor.label.unwrap_or_default());
        let is_target = descriptor.usage.contains(TextureUsages::RENDER_ATTACHMENT);
        let more =
            if is_target { vk::ImageUsageFlags::COLOR_ATTACHMENT } else { Default::default() };
        let made = self.image_with(label, shape, Some(more), |image, requirements| {
            let (mut memory, stats) = self.allocator.dedicated(requirements)?;
            // SAFETY: the memory meets the image's requirements, and nothing else is bound to it.
            unsafe { self.context.raw.bind_image_memory(**image, *memory, 0) }
                .or_error("vkBindImageMemory")?;
            let wgpu::TextureDescriptor {
                label,
                size,
                mip_level_count,
                sample_count,
                dimension,
                format,
                ..
            } = *descriptor;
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
            // SAFETY: the image is of this device and fits the descriptor, and wgpu alone destroys it.
            let owner = unsafe {
                let device = wgpu_device.as_hal::<Vulkan>().ok_or(Error::DeviceLost)?;
                let memory = hal::vulkan::TextureMemory::Dedicated(memory.disown());
                let raw = device.texture_from_raw(image.disown(), &for_hal, None, memory);
                wgpu_device.create_texture_from_hal::<Vulkan>(raw, descriptor)
            };
            Ok(Backing::Shared(Box::new(owner), stats))
        });
        Ok(made?.0)
    }
}
