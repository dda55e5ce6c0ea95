//! The public types through which the user's own Vulkan code works with ours.

use std::{
    fmt,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use ash::vk;

use super::{
    context::Context,
    device::{DeviceConfig, Origin, VulkanDevice},
    physical::PhysicalDeviceInfo,
    raw_queue::QueueLock,
};
use crate::{
    backend::api::{self, Feature, MAIN_QUEUE, NativeCommands, OpenDevice},
    error::{Error, Result},
    platform::sync::rank,
};

/// A manager's Vulkan handles. They live as long as this does, and must not be destroyed. A manager
/// that has recovered from a loss has new ones.
#[derive(Clone)]
pub struct Handles(Arc<VulkanDevice>);

impl Handles {
    /// Fails on another back end, with an error that says that `what` needs Vulkan.
    pub(crate) fn of(device: &api::Device, what: &str) -> Result<Self> {
        let backend: Arc<dyn std::any::Any + Send + Sync> = device.backend.clone();
        backend.downcast().map(Self).map_err(|_| device.info().backend.lacks(what, "Vulkan"))
    }

    /// The instance.
    pub fn instance(&self) -> &ash::Instance {
        &self.0.context.instance
    }

    /// The physical device.
    pub fn physical_device(&self) -> vk::PhysicalDevice {
        self.0.context.physical
    }

    /// The device.
    pub fn device(&self) -> &ash::Device {
        &self.0.context.raw
    }

    /// Each queue with its family, in the order of [`Manager::queues`](crate::Manager::queues).
    /// The manager submits to them from any thread at any time, so do not.
    pub fn queues(&self) -> &[(u32, vk::Queue)] {
        &self.0.config.queues
    }
}

impl fmt::Debug for Handles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Handles").field(&self.device().handle()).finish()
    }
}

/// An instance, device and queue of your own, for
/// [`Manager::from_external`](crate::Manager::from_external). The manager destroys none of them.
#[must_use]
pub struct ExternalDevice {
    context: Context,
    api_version: u32,
    queue: (u32, vk::Queue),
    lock: Option<QueueLock>,
    features: Vec<Feature>,
    extensions: Vec<String>,
}

impl fmt::Debug for ExternalDevice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ExternalDevice").field(&self.context.raw.handle()).finish()
    }
}

impl ExternalDevice {
    /// Describes a device that the caller made.
    ///
    /// # Safety
    ///
    /// - `instance` was made for `api_version`, `physical_device` comes from it, and `device` from
    ///   that, with `robustBufferAccess` on. `queue` is one of its queues in `queue_family`.
    /// - The device and instance outlive the manager and all that is made from it.
    /// - The manager submits to `queue` from any thread at any time. Anything else that uses the
    ///   queue, `vkDeviceWaitIdle` included, holds the lock given to [`Self::queue_lock`].
    /// - Whatever is given to [`Self::features`] and [`Self::extensions`] is switched on.
    pub unsafe fn new(
        instance: ash::Instance,
        api_version: u32,
        physical_device: vk::PhysicalDevice,
        device: ash::Device,
        queue_family: u32,
        queue: vk::Queue,
    ) -> Self {
        let context = Context {
            raw: device,
            instance,
            physical: physical_device,
            debug: None,
            counters: Default::default(),
            _owner: Box::new(()),
        };
        let queue = (queue_family, queue);
        Self { context, api_version, queue, lock: None, features: vec![], extensions: vec![] }
    }

    /// Sets a hook that takes your lock on the queue, and calls its argument while it holds it.
    pub fn queue_lock(mut self, lock: impl Fn(&mut dyn FnMut()) + Send + Sync + 'static) -> Self {
        self.lock = Some(Box::new(lock));
        self
    }

    /// Says which optional features the device was made with.
    pub fn features(mut self, features: impl IntoIterator<Item = Feature>) -> Self {
        self.features.extend(features);
        self
    }

    /// Says which extensions the device was made with.
    pub fn extensions(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.extensions.extend(names.into_iter().map(Into::into));
        self
    }

    pub(crate) fn open(self) -> Result<OpenDevice> {
        let Self { context, api_version, queue, lock, features, extensions } = self;
        // SAFETY: the caller of `new` vouches for the handles.
        let physical =
            unsafe { PhysicalDeviceInfo::read(&context.instance, context.physical, api_version) }?;
        let reason = "the instance or the device is older than Vulkan 1.1".into();
        let physical = physical.ok_or(Error::NoVulkan { reason })?;
        let families = &physical.info.queue_families;
        if families.get(queue.0 as usize).is_none_or(|family| !family.compute) {
            return Err(Error::NotFound {
                kind: "compute queue family",
                requested: queue.0.to_string(),
                available: (0..families.len())
                    .filter(|&index| families[index].compute)
                    .map(|index| index.to_string())
                    .collect(),
            });
        }
        let queues = vec![queue];
        let config = DeviceConfig { origin: Origin::External, features, extensions, queues };
        let device = VulkanDevice::new(context, physical, config)?;
        device.open(device.direct_queue(MAIN_QUEUE, lock)?)
    }
}

/// Vulkan commands of your own, for [`Recorder::raw`](crate::Recorder::raw).
#[derive(Clone)]
pub struct RawCommands(Arc<dyn Fn(&ash::Device, vk::CommandBuffer) + Send + Sync>);

impl fmt::Debug for RawCommands {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawCommands").finish_non_exhaustive()
    }
}

impl RawCommands {
    /// Wraps a function that records into a command buffer.
    ///
    /// It is called on any thread, and perhaps more than once. What it records may be replayed.
    /// It is dropped only when the GPU is done, so it can own the Vulkan objects that it uses.
    ///
    /// # Safety
    ///
    /// - It records only valid compute and transfer commands, for a primary or secondary command
    ///   buffer that it neither begins nor ends. It assumes nothing about what is bound.
    /// - It touches tensors only as declared to [`Recorder::raw`](crate::Recorder::raw), and places
    ///   any barriers that are needed between its own commands.
    /// - It leaves images in the `GENERAL` layout, and does not call the manager.
    pub unsafe fn new(
        record: impl Fn(&ash::Device, vk::CommandBuffer) + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(record))
    }

    pub(super) fn record(
        commands: &NativeCommands,
        device: &ash::Device,
        buffer: vk::CommandBuffer,
    ) -> Result<()> {
        let Self(record) =
            commands.downcast_ref().expect("a device is given only its own commands");
        catch_unwind(AssertUnwindSafe(|| rank::unchecked(|| record(device, buffer))))
            .map_err(|_| Error::custom("a raw operation panicked while it recorded"))
    }
}
