//! Buffers and images, on any back end.

use std::{any::Any, collections::VecDeque, ops::Range, sync::Arc};

use super::{ImageShape, SyncPoint, next_id};
use crate::{plan::Identified, platform::sync::Mutex};

/// What memory is for. Only Vulkan maps any, and the other back ends treat all alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    /// Fastest for the GPU, and mapped too where memory is unified.
    Device,
    /// Fastest for the GPU, and never mapped.
    DeviceOnly,
    /// Mapped, for the host to read.
    Host,
    /// Mapped, for the host to write once and the GPU to copy.
    #[cfg(vulkan)]
    Upload,
    /// Mapped, for the GPU to copy to and the host to read once. It may need invalidating, so its
    /// size is a multiple of 256.
    #[cfg(vulkan)]
    Download,
}

/// A back end's part of a [`Memory`].
pub(in crate::backend) trait BackendMemory: Any + Send + Sync {
    /// The host's access to the bytes, if they are mapped.
    fn mapping(&self) -> Option<&dyn Mapping> {
        None
    }

    /// The renderer's handle to the same object.
    fn renderer_handle(&self) -> Option<&dyn Any> {
        None
    }
}

/// Bytes that the host can reach in place.
///
/// The host may read them only while the GPU does not write them, and may write them only while the
/// GPU does not use them at all. Tensors uphold that with their usage guards, and runs with their
/// sync points.
pub(crate) trait Mapping {
    /// Whether the host reads them at full speed.
    fn is_cached(&self) -> bool;

    fn read(&self, bytes: Range<usize>, read: &mut dyn FnMut(&[u8]));

    fn write(&self, start: usize, bytes: &[u8]);
}

/// A buffer or an image.
pub(crate) struct Memory {
    id: u64,
    size: usize,
    /// The format and size, if it is an image.
    pub(in crate::backend) shape: Option<ImageShape>,
    is_shared: bool,
    pub last_use: Mutex<LastUse>,
    pub(in crate::backend) body: Box<dyn BackendMemory>,
}

/// The runs that the next use of a buffer or an image may have to follow. The scheduler keeps it.
#[derive(Default)]
pub(crate) struct LastUse {
    pub writer: Option<Arc<SyncPoint>>,
    /// The runs that have read it since that write.
    pub readers: VecDeque<Arc<SyncPoint>>,
}

impl Identified for Memory {
    fn id(&self) -> u64 {
        self.id
    }
}

impl Memory {
    pub(in crate::backend) fn new(
        body: impl BackendMemory,
        size: usize,
        shape: Option<ImageShape>,
    ) -> Arc<Self> {
        let (id, is_shared, last_use) =
            (next_id(), body.renderer_handle().is_some(), Mutex::default());
        Arc::new(Self { id, size, shape, is_shared, last_use, body: Box::new(body) })
    }

    pub(in crate::backend) fn body<B: BackendMemory>(&self) -> &B {
        (&*self.body as &dyn Any).downcast_ref().expect("a device is given only its own memory")
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn is_image(&self) -> bool {
        self.shape.is_some()
    }

    /// Whether the renderer uses it too.
    pub fn is_shared(&self) -> bool {
        self.is_shared
    }

    pub fn is_mapped(&self) -> bool {
        self.body.mapping().is_some()
    }

    /// Whether it is mapped, and the host reads it at full speed.
    pub fn is_cached(&self) -> bool {
        self.body.mapping().is_some_and(Mapping::is_cached)
    }

    fn mapping(&self) -> &dyn Mapping {
        self.body.mapping().expect("callers check `is_mapped`")
    }

    /// Calls `read` with these mapped bytes.
    pub fn read(&self, bytes: Range<usize>, mut read: impl FnMut(&[u8])) {
        self.mapping().read(bytes, &mut read);
    }

    /// Copies into mapped bytes.
    pub fn write(&self, start: usize, bytes: &[u8]) {
        self.mapping().write(start, bytes);
    }
}
