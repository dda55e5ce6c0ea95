//! Buffers and images with their memory.

use std::{
    ops::Range,
    sync::{Arc, atomic::AtomicUsize},
};

use ash::vk;
use gpu_allocator::vulkan::AllocationScheme;
use parking_lot::{Mutex, RwLock};

use super::{
    Device, Placement,
    allocator::{Allocation, Counted},
    context::{OrError, Owned},
    image::Image,
    run::Users,
};
use crate::{
    Result,
    backend::{next_id, within},
    plan::Identified,
};

pub(super) enum Object {
    Buffer(Owned<vk::Buffer>),
    Image(Image),
}

/// What keeps an object's memory alive.
pub(super) enum Backing {
    Pooled(Allocation),
    /// The renderer's handle to the same object.
    #[cfg_attr(not(feature = "render"), expect(dead_code, reason = "there is no renderer"))]
    Shared(
        Box<dyn std::any::Any + Send + Sync>,
        #[allow(dead_code, reason = "it counts until drop")] Counted,
    ),
}

/// A buffer or an image.
///
/// The host may touch mapped bytes only while the GPU does not write them, and may write them only
/// while the GPU does not read them either. Tensors uphold that with their leases, and runs with
/// `users` and `runs_in_flight`.
pub(crate) struct Memory {
    id: u64,
    size: usize,
    // Destroyed before its allocation is freed.
    pub(super) object: Object,
    pub(super) backing: Backing,
    mapping: RwLock<()>,
    pub(super) users: Mutex<Users>,
    /// The runs that use it, and are encoded but have not landed.
    pub(super) runs_in_flight: AtomicUsize,
}

impl Identified for Memory {
    fn id(&self) -> u64 {
        self.id
    }
}

impl Device {
    /// A buffer of at least `size` bytes, whose contents are undefined.
    pub fn buffer(&self, label: &str, size: usize, placement: Placement) -> Result<Arc<Memory>> {
        self.check_size(label, size as u64)?;
        // Robust access works in units of up to 16 bytes, and no buffer may be empty.
        let size = size.max(1).next_multiple_of(16);
        let (buffer, requirements) = self.unbound_buffer(label, size, false)?;
        let raw = &self.context.raw;
        let alone = AllocationScheme::DedicatedBuffer(*buffer);
        let allocation = self.allocator.allocate(label, requirements, placement, alone)?;
        // SAFETY: the allocation meets the buffer's requirements, and nothing else is bound to it.
        unsafe {
            raw.bind_buffer_memory(*buffer, allocation.inner.memory(), allocation.inner.offset())
        }
        .or_error("vkBindBufferMemory")?;
        Ok(Memory::new(Object::Buffer(buffer), Backing::Pooled(allocation), size))
    }

    /// A buffer with no memory yet. `size` is above zero and within the limit.
    pub(super) fn unbound_buffer(
        &self,
        label: &str,
        size: usize,
        is_renderers: bool,
    ) -> Result<(Owned<vk::Buffer>, vk::MemoryRequirements)> {
        let usage = vk::BufferUsageFlags::STORAGE_BUFFER
            | vk::BufferUsageFlags::UNIFORM_BUFFER
            | vk::BufferUsageFlags::VERTEX_BUFFER
            | vk::BufferUsageFlags::INDEX_BUFFER
            | vk::BufferUsageFlags::INDIRECT_BUFFER
            | vk::BufferUsageFlags::TRANSFER_SRC
            | vk::BufferUsageFlags::TRANSFER_DST;
        let (raw, (sharing, families)) = (&self.context.raw, self.sharing(is_renderers));
        let info = vk::BufferCreateInfo::default()
            .size(size as u64)
            .usage(usage)
            .sharing_mode(sharing)
            .queue_family_indices(families);
        // SAFETY: the size is above zero and within the device's limit.
        let buffer =
            self.context.own("vkCreateBuffer", unsafe { raw.create_buffer(&info, None) })?;
        // SAFETY: the buffer is alive.
        let requirements = unsafe { raw.get_buffer_memory_requirements(*buffer) };
        Ok((buffer.named(label), requirements))
    }

    /// An image of the shape of `old`, or else a buffer of `size` bytes.
    pub fn replacement(
        &self,
        old: &Memory,
        label: &str,
        size: usize,
        placement: Placement,
    ) -> Result<Arc<Memory>> {
        match &old.object {
            Object::Buffer(_) => self.buffer(label, size, placement),
            Object::Image(image) => Ok(self.image(label, image.shape)?.0),
        }
    }

    /// Fails if no tensor can have this many bytes.
    pub fn check_size(&self, label: &str, bytes: u64) -> Result<()> {
        let most = self.info().limits.tensor_bytes;
        within("maxMemoryAllocationSize", bytes, most, || format!("bytes in {label}"))
    }
}

impl Memory {
    pub(super) fn new(object: Object, backing: Backing, size: usize) -> Arc<Self> {
        Arc::new(Self {
            id: next_id(),
            size,
            object,
            backing,
            mapping: RwLock::new(()),
            users: Mutex::default(),
            runs_in_flight: AtomicUsize::new(0),
        })
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// The buffer's handle, which is null for an image.
    pub fn buffer(&self) -> vk::Buffer {
        match &self.object {
            Object::Buffer(buffer) => **buffer,
            Object::Image(_) => vk::Buffer::null(),
        }
    }

    /// The image's handle and that of its view, which are null for a buffer.
    pub fn image(&self) -> (vk::Image, vk::ImageView) {
        match &self.object {
            Object::Buffer(_) => Default::default(),
            Object::Image(image) => (*image.handle, *image.view),
        }
    }

    pub fn is_image(&self) -> bool {
        matches!(self.object, Object::Image(_))
    }

    /// Whether the renderer uses it too.
    pub fn is_shared(&self) -> bool {
        matches!(self.backing, Backing::Shared(..))
    }

    fn mapped(&self) -> Option<&Allocation> {
        match &self.backing {
            Backing::Pooled(allocation) if allocation.mapped => Some(allocation),
            _ => None,
        }
    }

    pub fn is_mapped(&self) -> bool {
        self.mapped().is_some()
    }

    /// Whether it is mapped, and the host reads it at full speed.
    pub fn is_cached(&self) -> bool {
        self.mapped().is_some_and(|allocation| allocation.cached)
    }

    fn pointer(&self, bytes: &Range<usize>) -> *mut u8 {
        let base = self.mapped().and_then(|allocation| allocation.inner.mapped_ptr());
        assert!(bytes.start <= bytes.end && bytes.end <= self.size, "the range is in the buffer");
        base.expect("callers check `is_mapped`").as_ptr().cast::<u8>().wrapping_add(bytes.start)
    }

    /// Shows mapped bytes to `read`.
    pub fn read<R>(&self, bytes: Range<usize>, read: impl FnOnce(&[u8]) -> R) -> R {
        let _shared = self.mapping.read();
        self.mapped().inspect(|allocation| allocation.refresh(&bytes));
        // SAFETY: the range is mapped, the lock keeps the host's writers out, and the type's rule
        // keeps the GPU's out.
        read(unsafe { std::slice::from_raw_parts(self.pointer(&bytes), bytes.len()) })
    }

    /// Copies into mapped bytes.
    pub fn write(&self, start: usize, bytes: &[u8]) {
        let _exclusive = self.mapping.write();
        let to = self.pointer(&(start..start + bytes.len()));
        // SAFETY: the range is mapped, and under the lock no slice of this mapping exists.
        unsafe { to.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) }
    }
}
