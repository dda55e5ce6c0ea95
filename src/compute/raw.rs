//! For code that speaks Vulkan itself. This is the only place where `vk::` types show.

use std::fmt;

pub use ash;
use ash::vk;

pub use crate::backend::vulkan::{ExternalDevice, Handles, RawCommands};
use crate::{Access, Bindable, Result, backend::vulkan::Region};

/// Where a tensor, view or image lies. It is valid for the commands that it was declared for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Target {
    /// A tensor's buffer, or null.
    pub buffer: vk::Buffer,
    /// Where the tensor or view starts in the buffer, in bytes.
    pub offset: u64,
    /// Its length in bytes, which may be zero.
    pub size: u64,
    /// An image, in the `GENERAL` layout, or null.
    pub image: vk::Image,
    /// A view of all of the image, or null.
    pub image_view: vk::ImageView,
}

impl Target {
    pub(super) fn of(region: &Region) -> Self {
        let (buffer, (image, image_view)) = (region.memory.buffer(), region.memory.image());
        Self { buffer, offset: region.bytes.start, size: region.len(), image, image_view }
    }
}

/// Gives Vulkan handles to a raw operation. See [`Recorder::raw`](crate::Recorder::raw).
pub struct RawContext<'a> {
    handles: &'a Handles,
    declare: &'a mut dyn FnMut(&dyn Bindable, Access) -> Result<Target>,
}

impl<'a> RawContext<'a> {
    pub(super) fn new(
        handles: &'a Handles,
        declare: &'a mut dyn FnMut(&dyn Bindable, Access) -> Result<Target>,
    ) -> Self {
        Self { handles, declare }
    }

    /// The device's handles.
    pub fn handles(&self) -> &'a Handles {
        self.handles
    }

    /// Declares that the commands read or write a tensor, view or image, and gives its handles.
    ///
    /// # Errors
    ///
    /// If it belongs to another manager.
    pub fn declare(&mut self, tensor: &impl Bindable, access: Access) -> Result<Target> {
        (self.declare)(tensor, access)
    }
}

impl fmt::Debug for RawContext<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawContext").finish_non_exhaustive()
    }
}
