//! A device that is open for use, however it was come by.

use std::{
    any::Any,
    ops::Deref,
    sync::{Arc, atomic::AtomicBool},
};

use ash::vk;

use super::{
    Feature, ImageShape, MAIN, Memory, Opened, Placement, allocator::Allocator, context::Context,
    descriptors::Layouts, physical::Physical, queue::Channel, runner::Runner,
};
use crate::{
    MemoryBudget, Queue, Result,
    backend::{
        ImageAbilities,
        device::{Common, Driver},
        lanes::Lane,
    },
    shader::Module,
};

/// Who made the device, which decides how a user asks for more features.
pub(super) enum Origin {
    Own,
    #[cfg(feature = "render")]
    Engine(crate::backend::Engine),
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
    common: Arc<Common>,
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
    type Target = Common;

    fn deref(&self) -> &Common {
        &self.common
    }
}

/// Names queues, each given with its family. The first is the main one.
fn lanes(physical: &Physical, queues: &[(u32, vk::Queue)]) -> Vec<Lane> {
    let mut counts = [0; 2];
    let lane = |(place, &(family, _)): (usize, &(u32, vk::Queue))| {
        let dispatches = physical.info.queue_families[family as usize].compute;
        let (properties, count) =
            (physical.families[family as usize], &mut counts[usize::from(dispatches)]);
        let name = match place {
            MAIN => Queue::Main,
            _ if dispatches => Queue::Compute(*count),
            _ => Queue::Transfer(*count),
        };
        *count += u32::from(place != MAIN);
        let vk::Extent3D { width, height, depth } = properties.min_image_transfer_granularity;
        // A queue that only copies cannot reset a query.
        let has_timestamps = dispatches && properties.timestamp_valid_bits > 0;
        let copies_images = dispatches || [width, height, depth] == [1; 3];
        Lane { name, dispatches, has_timestamps, copies_images }
    };
    queues.iter().enumerate().map(lane).collect()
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
            common: Common::new(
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
    pub fn open(self: Arc<Self>, channels: Vec<Box<dyn Channel>>) -> Opened {
        let runner = |(lane, channel)| Box::new(Runner::new(&self, lane, channel)) as _;
        Opened::new(
            &self.common,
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

impl Driver for Device {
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
    fn sharing(&self) -> Option<&dyn crate::backend::engine::Sharing> {
        matches!(self.enabled.origin, Origin::Engine(_)).then_some(self)
    }
}
