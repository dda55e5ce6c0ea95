//! The Vulkan back end's device, whether we, the renderer or the user made it.

use std::{
    any::Any,
    ops::Deref,
    sync::{Arc, atomic::AtomicBool},
};

use ash::vk;

use super::{
    allocator::Allocator, context::Context, descriptors::SetLayoutCache,
    physical::PhysicalDeviceInfo,
};
use crate::{
    backend::api::{
        BackendDevice, DeviceBase, Feature, ImageAbilities, ImageShape, MAIN_QUEUE, Memory,
        MemoryBudget, Placement, Queue, QueueInfo,
    },
    error::Result,
    shader::Module,
};

/// Who made the device, which decides how a user asks for more features.
pub(super) enum Origin {
    Standalone,
    #[cfg(feature = "render")]
    Renderer(crate::backend::api::RendererDevice),
    External,
}

/// What a device was made with.
pub(super) struct DeviceConfig {
    pub origin: Origin,
    pub features: Vec<Feature>,
    pub extensions: Vec<String>,
    /// The queues, each with its family. If there are several, timeline semaphores are on.
    pub queues: Vec<(u32, vk::Queue)>,
}

/// Makes memory and pipelines.
pub(super) struct VulkanDevice {
    pub(super) base: Arc<DeviceBase>,
    pub(super) context: Arc<Context>,
    pub(super) physical: PhysicalDeviceInfo,
    pub(super) config: DeviceConfig,
    /// The queues' families, each once.
    families: Vec<u32>,
    pub(super) allocator: Arc<Allocator>,
    pub(super) layouts: SetLayoutCache,
    /// Whether anything has been shared with the renderer.
    pub(super) shares_memory: AtomicBool,
}

impl Deref for VulkanDevice {
    type Target = DeviceBase;

    fn deref(&self) -> &DeviceBase {
        &self.base
    }
}

/// Names queues, each given with its family. The first is the main one.
fn describe_queues(physical: &PhysicalDeviceInfo, queues: &[(u32, vk::Queue)]) -> Vec<QueueInfo> {
    let mut counts = [0; 2];
    let describe = |(position, &(family, _)): (usize, &(u32, vk::Queue))| {
        let dispatches = physical.info.queue_families[family as usize].compute;
        let (properties, count) =
            (physical.families[family as usize], &mut counts[usize::from(dispatches)]);
        let name = match position {
            MAIN_QUEUE => Queue::Main,
            _ if dispatches => Queue::Compute(*count),
            _ => Queue::Transfer(*count),
        };
        *count += u32::from(position != MAIN_QUEUE);
        let vk::Extent3D { width, height, depth } = properties.min_image_transfer_granularity;
        // A queue that only copies cannot reset a query.
        let has_timestamps = dispatches && properties.timestamp_valid_bits > 0;
        let copies_images = dispatches || [width, height, depth] == [1; 3];
        QueueInfo { name, dispatches, has_timestamps, copies_images }
    };
    queues.iter().enumerate().map(describe).collect()
}

impl VulkanDevice {
    pub(super) fn new(
        context: Context,
        physical: PhysicalDeviceInfo,
        config: DeviceConfig,
    ) -> Result<Arc<Self>> {
        if !physical.info.is_conformant {
            bevy::log::warn!(
                "the driver of {} says that it does not conform to Vulkan, so results may be wrong",
                physical.info.name
            );
        }
        let context = Arc::new(context);
        let mut families: Vec<_> = config.queues.iter().map(|&(family, _)| family).collect();
        families.sort_unstable();
        families.dedup();
        Ok(Arc::new(Self {
            base: DeviceBase::new(
                physical.info.clone(),
                config.features.clone(),
                describe_queues(&physical, &config.queues),
                context.counters.clone(),
            ),
            families,
            allocator: Arc::new(Allocator::new(&context, &physical)?),
            context,
            physical,
            config,
            layouts: SetLayoutCache::default(),
            shares_memory: AtomicBool::new(false),
        }))
    }

    /// The sharing mode of a buffer or an image. Ours are `CONCURRENT`, since a transfer of
    /// ownership would have to be submitted to the queue that used them last. Those that the
    /// renderer shares stay on its queue, as wgpu's barriers assume.
    pub(super) fn sharing_mode(&self, is_shared: bool) -> (vk::SharingMode, &[u32]) {
        if is_shared || self.families.len() == 1 {
            (vk::SharingMode::EXCLUSIVE, &[])
        } else {
            (vk::SharingMode::CONCURRENT, &self.families)
        }
    }
}

impl BackendDevice for VulkanDevice {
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
        Ok(Box::new(self.create_pipeline(module)?))
    }

    fn memory_budget(&self) -> Option<MemoryBudget> {
        self.allocator.budget()
    }

    #[cfg(feature = "render")]
    fn renderer_sharing(&self) -> Option<&dyn crate::backend::api::RendererSharing> {
        matches!(self.config.origin, Origin::Renderer(_)).then_some(self)
    }
}
