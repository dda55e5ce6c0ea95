//! Buffers and images with their memory.

use std::{
    any::Any,
    ops::Range,
    sync::{Arc, atomic::AtomicUsize},
};

use ash::vk;
use gpu_allocator::vulkan::AllocationScheme;

use super::{
    allocator::Allocation,
    context::{OrError, Owned},
    device::VulkanDevice,
    image::Image,
};
use crate::{
    backend::api::{BackendMemory, Mapping, Memory, Placement, StatsGuard},
    error::Result,
    platform::sync::{RwLock, rank},
};

pub(super) enum VulkanObject {
    Buffer(Owned<vk::Buffer>),
    Image(Image),
}

/// What keeps an object's memory alive.
pub(super) enum Backing {
    Pooled(Allocation),
    /// The renderer's handle to the same object.
    #[cfg_attr(not(feature = "render"), expect(dead_code, reason = "there is no renderer"))]
    Shared(
        Box<dyn Any + Send + Sync>,
        #[allow(dead_code, reason = "it counts until drop")] StatsGuard,
    ),
}

pub(super) struct VulkanMemory {
    // Fields drop in order, so the object is destroyed before its memory is freed.
    pub object: VulkanObject,
    backing: Backing,
    size: usize,
    mapping: RwLock<(), rank::Mapping>,
    /// How many runs that use it are encoded and not yet retired.
    pub runs_in_flight: AtomicUsize,
}

impl VulkanDevice {
    pub(super) fn pooled_buffer(
        &self,
        label: &str,
        size: usize,
        placement: Placement,
    ) -> Result<Arc<Memory>> {
        let (buffer, requirements) = self.unbound_buffer(label, size, false)?;
        let raw = &self.context.raw;
        let dedicated_scheme = AllocationScheme::DedicatedBuffer(*buffer);
        let allocation =
            self.allocator.allocate(label, requirements, placement, dedicated_scheme)?;
        // SAFETY: the allocation meets the buffer's requirements, and nothing else is bound to it.
        unsafe {
            raw.bind_buffer_memory(*buffer, allocation.inner.memory(), allocation.inner.offset())
        }
        .or_error("vkBindBufferMemory")?;
        Ok(VulkanMemory::wrap(VulkanObject::Buffer(buffer), Backing::Pooled(allocation), size))
    }

    /// A buffer with no memory yet. `size` is above zero and within the limit.
    pub(super) fn unbound_buffer(
        &self,
        label: &str,
        size: usize,
        is_shared: bool,
    ) -> Result<(Owned<vk::Buffer>, vk::MemoryRequirements)> {
        let usage = vk::BufferUsageFlags::STORAGE_BUFFER
            | vk::BufferUsageFlags::UNIFORM_BUFFER
            | vk::BufferUsageFlags::VERTEX_BUFFER
            | vk::BufferUsageFlags::INDEX_BUFFER
            | vk::BufferUsageFlags::INDIRECT_BUFFER
            | vk::BufferUsageFlags::TRANSFER_SRC
            | vk::BufferUsageFlags::TRANSFER_DST;
        let (raw, (sharing, families)) = (&self.context.raw, self.sharing_mode(is_shared));
        let info = vk::BufferCreateInfo::default()
            .size(size as u64)
            .usage(usage)
            .sharing_mode(sharing)
            .queue_family_indices(families);
        // SAFETY: the size is above zero and within the device's limit.
        let buffer = self
            .context
            .take_ownership("vkCreateBuffer", unsafe { raw.create_buffer(&info, None) })?;
        // SAFETY: the buffer is alive.
        let requirements = unsafe { raw.get_buffer_memory_requirements(*buffer) };
        Ok((buffer.named(label), requirements))
    }
}

impl Memory {
    pub(super) fn vulkan(&self) -> &VulkanMemory {
        self.body()
    }

    /// The buffer's handle, which is null for an image.
    pub fn buffer(&self) -> vk::Buffer {
        match &self.vulkan().object {
            VulkanObject::Buffer(buffer) => **buffer,
            VulkanObject::Image(_) => vk::Buffer::null(),
        }
    }

    /// The image's handle and that of its view, which are null for a buffer.
    pub fn image(&self) -> (vk::Image, vk::ImageView) {
        match &self.vulkan().object {
            VulkanObject::Buffer(_) => Default::default(),
            VulkanObject::Image(image) => (*image.handle, *image.view),
        }
    }
}

impl VulkanMemory {
    pub fn wrap(object: VulkanObject, backing: Backing, size: usize) -> Arc<Memory> {
        let shape = if let VulkanObject::Image(image) = &object { Some(image.shape) } else { None };
        let (mapping, runs_in_flight) = (RwLock::new(()), Default::default());
        Memory::new(Self { object, backing, size, mapping, runs_in_flight }, size, shape)
    }

    fn mapped(&self) -> Option<&Allocation> {
        match &self.backing {
            Backing::Pooled(allocation) if allocation.mapped => Some(allocation),
            _ => None,
        }
    }

    fn pointer(&self, bytes: &Range<usize>) -> *mut u8 {
        let base = self.mapped().and_then(|allocation| allocation.inner.mapped_ptr());
        assert!(bytes.start <= bytes.end && bytes.end <= self.size, "the range is in the buffer");
        base.expect("only mapped memory is a `Mapping`")
            .as_ptr()
            .cast::<u8>()
            .wrapping_add(bytes.start)
    }
}

impl BackendMemory for VulkanMemory {
    fn mapping(&self) -> Option<&dyn Mapping> {
        self.mapped().map(|_| self as _)
    }

    fn renderer_handle(&self) -> Option<&dyn Any> {
        match &self.backing {
            Backing::Shared(owner, _) => Some(&**owner),
            Backing::Pooled(_) => None,
        }
    }
}

impl Mapping for VulkanMemory {
    fn is_cached(&self) -> bool {
        self.mapped().is_some_and(|allocation| allocation.cached)
    }

    fn read(&self, bytes: Range<usize>, read: &mut dyn FnMut(&[u8])) {
        let _shared = self.mapping.read();
        self.mapped().inspect(|allocation| allocation.invalidate(&bytes));
        // SAFETY: the range is mapped, the lock keeps the host's writers out, and the trait's rule
        // keeps the GPU's out.
        read(unsafe { std::slice::from_raw_parts(self.pointer(&bytes), bytes.len()) });
    }

    fn write(&self, start: usize, bytes: &[u8]) {
        let _exclusive = self.mapping.write();
        let to = self.pointer(&(start..start + bytes.len()));
        // SAFETY: the range is mapped, and under the lock no slice of this mapping exists.
        unsafe { to.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) }
    }
}
