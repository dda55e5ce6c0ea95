//! A device that is open for use, however it was come by.

use std::{
    any::Any,
    ops::Deref,
    sync::{Arc, atomic::AtomicBool},
};

use ash::vk;

use super::{
    Feature, ImageShape, MAIN_QUEUE, Memory, OpenDevice, Placement, allocator::Allocator,
    context::Context, descriptors::Layouts, physical::Physical, queue::Channel, runner::Runner,
};
use crate::{
    backend::{
        ImageAbilities, MemoryBudget, Queue,
        api::{BackendDevice, DeviceBase, QueueInfo},
    },
    error::Result,
    shader::Module,
};

/// Who made the device, which decides how a user asks for more features.
pub(super) enum Origin {
    Own,
    #[cfg(feature = "render")]
    Engine(crate::backend::RendererDevice),
    External,
}

/// What a device was made with.
pub(super) struct Enabled {
    pub origin: Origin,
    pub features: Vec<Feature>,
    pub extensions: Vec<String>,
    /// The queues, each with its family. Any but the first means that timeline semaphores are on.
    pub queues: Vec<(u32, vk::Queue)>,
}

/// Makes memory and pipelines.
pub(super) struct Device {
    base: Arc<DeviceBase>,
    pub(super) context: Arc<Context>,
    pub(super) physical: Physical,
    pub(super) enabled: Enabled,
    /// The lanes' families, each once.
    families: Vec<u32>,
    pub(super) allocator: Arc<Allocator>,
    pub(super) layouts: Layouts,
    /// Whether anything has been shared with the renderer.
    pub(super) shares_memory: AtomicBool,
}

impl Deref for Device {
    type Target = DeviceBase;

    fn deref(&self) -> &DeviceBase {
        &self.base
    }
}

/// Names queues, each given with its family. The first is the main one.
fn lanes(physical: &Physical, queues: &[(u32, vk::Queue)]) -> Vec<QueueInfo> {
    let mut counts = [0; 2];
    let queue_index = |(place, &(family, _)): (usize, &(u32, vk::Queue))| {
        let dispatches = physical.info.queue_families[family as usize].compute;
        let (properties, count) =
            (physical.families[family as usize], &mut counts[usize::from(dispatches)]);
        let name = match place {
            MAIN_QUEUE => Queue::Main,
            _ if dispatches => Queue::Compute(*count),
            _ => Queue::Transfer(*count),
        };
        *count += u32::from(place != MAIN_QUEUE);
        let vk::Extent3D { width, height, depth } = properties.min_image_transfer_granularity;
        // A queue that only copies cannot reset a query.
        let has_timestamps = dispatches && properties.timestamp_valid_bits > 0;
        let copies_images = dispatches || [width, height, depth] == [1; 3];
        QueueInfo { name, dispatches, has_timestamps, copies_images }
    };
    queues.iter().enumerate().map(queue_index).collect()
}

impl Device {
    pub(super) fn new(context: Context, physical: Physical, enabled: Enabled) -> Result<Arc<Self>> {
        if !physical.info.is_conformant {
            bevy::log::warn!(
                "the driver of {} says that it does not conform to Vulkan, so results may be wrong",
                physical.info.name
            );
        }
        let context = Arc::new(context);
        let mut families: Vec<_> = enabled.queues.iter().map(|&(family, _)| family).collect();
        families.sort_unstable();
        families.dedup();
        Ok(Arc::new(Self {
            base: DeviceBase::new(
                physical.info.clone(),
                enabled.features.clone(),
                lanes(&physical, &enabled.queues),
                context.counters.clone(),
            ),
            families,
            allocator: Arc::new(Allocator::new(&context, &physical)?),
            context,
            physical,
            enabled,
            layouts: Layouts::default(),
            shares_memory: AtomicBool::new(false),
        }))
    }

    /// `channels` has one for each lane.
    pub fn open(self: Arc<Self>, channels: Vec<Box<dyn Channel>>) -> OpenDevice {
        let runner =
            |(queue_index, channel)| Box::new(Runner::new(&self, queue_index, channel)) as _;
        OpenDevice::new(
            &self.base,
            self.clone(),
            channels.into_iter().enumerate().map(runner).collect(),
        )
    }

    /// How buffers and images are shared. Each may be used on any queue, with no transfer of
    /// ownership, which would have to be submitted to the queue that had it last. The renderer's stay
    /// on the engine's queue, as wgpu's barriers assume.
    pub(super) fn sharing_mode(&self, is_renderers: bool) -> (vk::SharingMode, &[u32]) {
        if is_renderers || self.families.len() == 1 {
            (vk::SharingMode::EXCLUSIVE, &[])
        } else {
            (vk::SharingMode::CONCURRENT, &self.families)
        }
    }
}

impl BackendDevice for Device {
    fn buffer(&self, label: &str, size: usize, placement: Placement) -> Result<Arc<Memory>> {
        self.pooled_buffer(label, size, placement)
    }

    fn image(&self, label: &str, shape: ImageShape) -> Result<(Arc<Memory>, ImageAbilities)> {
        self.pooled_image(label, shape)
    }

    fn check_needs(&self, module: &Module) -> Result<()> {
        self.check_capabilities(module)
    }

    fn pipeline(&self, module: &Module) -> Result<Box<dyn Any + Send + Sync>> {
        Ok(Box::new(self.build(module)?))
    }

    fn memory_budget(&self) -> Option<MemoryBudget> {
        self.allocator.budget()
    }

    #[cfg(feature = "render")]
    fn renderer_sharing(&self) -> Option<&dyn crate::backend::api::RendererSharing> {
        matches!(self.enabled.origin, Origin::Engine(_)).then_some(self)
    }
}
