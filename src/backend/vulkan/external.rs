//! Where the user's own Vulkan code meets ours.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use ash::vk;

use super::{
    Device, Feature, Opened,
    context::Context,
    device::{Enabled, Origin},
    physical::Physical,
    queue::{DirectQueue, QueueLock},
};
use crate::{Error, Result};

/// A manager's Vulkan handles. They live as long as the manager, and must not be destroyed.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Handles<'a> {
    /// The instance.
    pub instance: &'a ash::Instance,
    /// The physical device.
    pub physical_device: vk::PhysicalDevice,
    /// The device.
    pub device: &'a ash::Device,
    /// The family of the queue that runs sequences.
    pub queue_family: u32,
    /// The queues, each with its family. The first runs sequences, from any thread at any time,
    /// so do not submit to it. The others are yours.
    pub queues: &'a [(u32, vk::Queue)],
}

/// An instance, device and queue of your own, for
/// [`Manager::from_external`](crate::Manager::from_external). The manager destroys none of them.
#[must_use]
pub struct ExternalDevice {
    context: Context,
    api_version: u32,
    queue: vk::Queue,
    lock: Option<QueueLock>,
    features: Vec<Feature>,
    extensions: Vec<String>,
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
            family: queue_family,
            debug: None,
            counters: Default::default(),
            _owner: Box::new(()),
        };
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

    pub(crate) fn open(self) -> Result<Opened> {
        let Self { context, api_version, queue, lock, features, extensions } = self;
        // SAFETY: the caller of `new` vouches for the handles.
        let physical = unsafe { Physical::read(&context.instance, context.physical, api_version) }?;
        let reason = "the instance or the device is older than Vulkan 1.1".into();
        let physical = physical.ok_or(Error::NoVulkan { reason })?;
        let families = &physical.info.queue_families;
        if families.get(context.family as usize).is_none_or(|family| !family.compute) {
            return Err(Error::NotFound {
                kind: "compute queue family",
                requested: context.family.to_string(),
                available: (0..families.len())
                    .filter(|&index| families[index].compute)
                    .map(|index| index.to_string())
                    .collect(),
            });
        }
        let queues = vec![(context.family, queue)];
        let enabled = Enabled { origin: Origin::External, features, extensions, queues };
        let device = Device::new(context, physical, enabled)?;
        Ok(Opened { queue: Box::new(DirectQueue::new(&device.context, queue, lock)), device })
    }
}

/// Vulkan commands of your own, for [`Recorder::raw`](crate::Recorder::raw).
#[derive(Clone)]
pub struct RawCommands(Arc<dyn Fn(&ash::Device, vk::CommandBuffer) + Send + Sync>);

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

    pub(super) fn record(&self, device: &ash::Device, buffer: vk::CommandBuffer) -> Result<()> {
        catch_unwind(AssertUnwindSafe(|| self.0(device, buffer)))
            .map_err(|_| Error::custom("a raw operation panicked while it recorded"))
    }
}
