//! For code that speaks Vulkan itself. This is the only place where `vk::` types show. Apple's
//! platforms and the web have no Vulkan, and so lack this module.

use std::{fmt, sync::Arc};

pub use ash;
use ash::vk;

use super::manager::DeviceOwner;
pub use crate::backend::vulkan::{ExternalDevice, Handles, RawCommands};
use crate::{
    backend::{Command, NativeCommands, Region},
    compute::{Bindable, Manager, Recorder},
    error::{Error, Result},
    plan::RawCall,
    shader::Access,
};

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

impl Manager {
    /// Runs on your own device and queue, and destroys neither. The `unsafe` part is
    /// [`ExternalDevice::new`].
    ///
    /// # Errors
    ///
    /// If the device is older than Vulkan 1.1, or the queue cannot dispatch.
    pub fn from_external(device: ExternalDevice) -> Result<Self> {
        Self::open(device.open()?, DeviceOwner::External)
    }

    /// The Vulkan handles.
    ///
    /// # Errors
    ///
    /// If the back end is not Vulkan.
    pub fn handles(&self) -> Result<Handles> {
        Handles::of(&self.current_device(), "`Manager::handles`")
    }
}

impl Recorder<'_> {
    /// Records Vulkan commands of your own.
    ///
    /// `make` declares each tensor that the commands use through the [`RawContext`], which gives
    /// its handles in return. Barriers around the commands are derived from that.
    ///
    /// # Errors
    ///
    /// If `make` fails, or the back end is not Vulkan.
    pub fn raw(
        &mut self,
        make: impl FnOnce(&mut RawContext) -> Result<RawCommands>,
    ) -> Result<&mut Self> {
        self.all_or_nothing(|recorder| {
            let (handles, mut regions) =
                (Handles::of(recorder.device(), "a raw operation")?, Vec::new());
            let mut declare = |resource: &dyn Bindable, access: Access| {
                let (bound, writes) = (resource.bound(), access != Access::Read);
                let view =
                    bound.0.view().ok_or_else(|| Error::custom("a sampler has no memory"))?;
                let region = recorder.use_tensor(view, writes)?;
                let target = Target::of(&region);
                regions.extend((region.len() > 0).then_some((region, writes)));
                Ok(target)
            };
            let commands: NativeCommands =
                Arc::new(make(&mut RawContext { handles: &handles, declare: &mut declare })?);
            recorder.recording.completion.native.push(commands.clone());
            recorder.push(Command::Raw(RawCall { commands, regions }));
            Ok(())
        })?;
        Ok(self)
    }
}
