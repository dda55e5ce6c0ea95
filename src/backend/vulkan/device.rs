//! A device that is open for use, however it was come by.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use ash::vk;

use super::{
    Feature, Handles, allocator::Allocator, context::Context, descriptors::Layouts,
    physical::Physical, pipeline::Pipelines, queue::Queue,
};
use crate::{
    Error, Result,
    backend::{DeviceInfo, Stats, stats::Counters},
};

/// Who made the device, which decides how a user asks for more features.
pub(super) enum Origin {
    Own,
    #[cfg(feature = "render")]
    Engine(wgpu::Device),
    External,
}

/// What a device was made with.
pub(super) struct Enabled {
    pub origin: Origin,
    pub features: Vec<Feature>,
    pub extensions: Vec<String>,
    /// The queues that raw code may learn of, each with its family.
    pub queues: Vec<(u32, vk::Queue)>,
}

/// A device with the queue that runs its sequences.
pub(crate) struct Opened {
    pub device: Arc<Device>,
    pub(super) queue: Box<dyn Queue>,
}

/// Makes memory and pipelines.
pub(crate) struct Device {
    pub(super) context: Arc<Context>,
    pub(super) physical: Physical,
    pub(super) enabled: Enabled,
    pub(super) allocator: Arc<Allocator>,
    pub(super) layouts: Layouts,
    pub(super) pipelines: Pipelines,
    /// Whether anything has been shared with the renderer.
    pub(super) shares_memory: AtomicBool,
    lost: AtomicBool,
}

impl Device {
    pub(super) fn new(context: Context, physical: Physical, enabled: Enabled) -> Result<Arc<Self>> {
        let context = Arc::new(context);
        Ok(Arc::new(Self {
            allocator: Arc::new(Allocator::new(&context, &physical)?),
            context,
            physical,
            enabled,
            layouts: Layouts::default(),
            pipelines: Pipelines::default(),
            shares_memory: AtomicBool::new(false),
            lost: AtomicBool::new(false),
        }))
    }

    pub fn info(&self) -> &DeviceInfo {
        &self.physical.info
    }

    pub fn has(&self, feature: Feature) -> bool {
        self.enabled.features.contains(&feature)
    }

    pub fn counters(&self) -> &Counters {
        &self.context.counters
    }

    pub fn stats(&self) -> Stats {
        self.counters().read(self.allocator.in_use())
    }

    pub fn handles(&self) -> Handles<'_> {
        Handles {
            instance: &self.context.instance,
            physical_device: self.context.physical,
            device: &self.context.raw,
            queue_family: self.context.family,
            queues: &self.enabled.queues,
        }
    }

    pub fn is_lost(&self) -> bool {
        self.lost.load(Ordering::Acquire)
    }

    /// Fails once the device is lost.
    pub fn alive(&self) -> Result<()> {
        if self.is_lost() { Err(Error::DeviceLost) } else { Ok(()) }
    }

    pub(super) fn lose(&self) {
        self.lost.store(true, Ordering::Release);
    }
}
