//! A device that is open for use, however it was come by.

use std::sync::{Arc, OnceLock, atomic::AtomicBool};

use ash::vk;

use super::{
    Feature, allocator::Allocator, context::Context, descriptors::Layouts, lanes::Lane,
    physical::Physical, pipeline::Pipelines, queue::Channel,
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
    /// The queues, each with its family. Any but the first means that timeline semaphores are on.
    pub queues: Vec<(u32, vk::Queue)>,
}

/// A device with the way to each of its queues.
pub(crate) struct Opened {
    pub device: Arc<Device>,
    pub(super) channels: Vec<Box<dyn Channel>>,
}

/// Why a device is out of use.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Loss {
    /// The driver has said so.
    Reported,
    /// We have given it up, and its other users go on.
    Abandoned,
}

/// Makes memory and pipelines.
pub(crate) struct Device {
    pub(super) context: Arc<Context>,
    pub(super) physical: Physical,
    pub(super) enabled: Enabled,
    pub(super) lanes: Vec<Lane>,
    /// The lanes' families, each once.
    families: Vec<u32>,
    pub(super) allocator: Arc<Allocator>,
    pub(super) layouts: Layouts,
    pub(super) pipelines: Pipelines,
    /// Whether anything has been shared with the renderer.
    pub(super) shares_memory: AtomicBool,
    loss: OnceLock<Loss>,
}

impl Device {
    pub(super) fn new(context: Context, physical: Physical, enabled: Enabled) -> Result<Arc<Self>> {
        let context = Arc::new(context);
        let mut families: Vec<_> = enabled.queues.iter().map(|&(family, _)| family).collect();
        families.sort_unstable();
        families.dedup();
        Ok(Arc::new(Self {
            lanes: Lane::all(&physical, &enabled.queues),
            families,
            allocator: Arc::new(Allocator::new(&context, &physical)?),
            context,
            physical,
            enabled,
            layouts: Layouts::default(),
            pipelines: Pipelines::default(),
            shares_memory: AtomicBool::new(false),
            loss: OnceLock::new(),
        }))
    }

    pub fn info(&self) -> &Arc<DeviceInfo> {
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

    /// How buffers and images are shared. Each may be used on any queue, with no transfer of
    /// ownership, which would have to be submitted to the queue that had it last. The renderer's stay
    /// on the engine's queue, as wgpu's barriers assume.
    pub(super) fn sharing(&self, is_renderers: bool) -> (vk::SharingMode, &[u32]) {
        if is_renderers || self.families.len() == 1 {
            (vk::SharingMode::EXCLUSIVE, &[])
        } else {
            (vk::SharingMode::CONCURRENT, &self.families)
        }
    }

    pub fn is_lost(&self) -> bool {
        self.loss.get().is_some()
    }

    /// Whether it was given up though the driver reported no loss.
    #[cfg(feature = "render")]
    pub(super) fn is_abandoned(&self) -> bool {
        self.loss.get() == Some(&Loss::Abandoned)
    }

    /// Fails once the device is lost.
    pub fn alive(&self) -> Result<()> {
        if self.is_lost() { Err(Error::DeviceLost) } else { Ok(()) }
    }

    /// Runs no more work on it.
    pub fn abandon(&self) {
        let _ = self.loss.set(Loss::Abandoned);
    }

    /// A batch that fails may have carried the host's writes, so nothing after it can be trusted.
    pub(super) fn lose(&self, cause: &Error) {
        if matches!(cause, Error::DeviceLost) {
            let _ = self.loss.set(Loss::Reported);
        } else if self.loss.set(Loss::Abandoned).is_ok() {
            bevy::log::error!("giving up the GPU device: {cause}");
        }
    }
}
