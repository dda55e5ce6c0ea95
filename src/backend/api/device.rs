//! A device that is open for use, on any back end.

use std::{
    any::Any,
    ops::Deref,
    sync::{Arc, OnceLock},
};

use super::{
    Backend, BackendQueue, Counters, DeviceInfo, Feature, ImageAbilities, ImageShape, Memory,
    MemoryBudget, Placement, QueueInfo, Stats, pipeline::PipelineCache,
};
use crate::{
    error::{Error, Result, within},
    platform::is_like_web,
    shader::Module,
};

/// What a back end does for a [`Device`], which has checked sizes against the limits.
pub(in crate::backend) trait BackendDevice: Any + Send + Sync {
    /// A buffer of `size` bytes, which is a multiple of 16. Its contents are undefined.
    fn buffer(&self, label: &str, size: usize, placement: Placement) -> Result<Arc<Memory>>;

    /// An image that the first command to use it must initialise.
    fn image(&self, label: &str, shape: ImageShape) -> Result<(Arc<Memory>, ImageAbilities)>;

    /// Fails if the shader needs what the device lacks.
    fn check_needs(&self, module: &Module) -> Result<()>;

    /// Compiles a pipeline. It is called on a stack that is large enough for a driver's compiler.
    fn pipeline(&self, module: &Module) -> Result<Box<dyn Any + Send + Sync>>;

    /// The budget of the heap that tensors are in, if the driver reports one.
    fn memory_budget(&self) -> Option<MemoryBudget> {
        None
    }

    /// How it shares a device with the renderer, if it does.
    #[cfg(feature = "render")]
    fn renderer_sharing(&self) -> Option<&dyn super::RendererSharing> {
        None
    }
}

/// A device together with its queues.
pub(crate) struct OpenDevice {
    pub device: Arc<Device>,
    /// One for each queue, by index.
    pub queues: Vec<Box<dyn BackendQueue>>,
}

/// Why a device is out of use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::backend) enum LossCause {
    /// The driver has said so.
    Reported,
    /// We have stopped using it, but it may still work for the renderer.
    Abandoned,
}

/// The state that a device has on every back end. The back end and the layers above both hold it.
pub(crate) struct DeviceBase {
    info: Arc<DeviceInfo>,
    /// The optional features that are switched on.
    features: Vec<Feature>,
    pub(in crate::backend) queues: Vec<QueueInfo>,
    pub(in crate::backend) counters: Arc<Counters>,
    pub(in crate::backend) loss: OnceLock<LossCause>,
}

/// A device as the layers above see it. It checks each request against the limits, and passes it to
/// its [`BackendDevice`].
pub(crate) struct Device {
    base: Arc<DeviceBase>,
    pub(in crate::backend) backend: Arc<dyn BackendDevice>,
    pub(in crate::backend) pipelines: PipelineCache,
}

impl Deref for Device {
    type Target = DeviceBase;

    fn deref(&self) -> &DeviceBase {
        &self.base
    }
}

impl OpenDevice {
    pub(in crate::backend) fn new(
        base: &Arc<DeviceBase>,
        backend: Arc<dyn BackendDevice>,
        queues: Vec<Box<dyn BackendQueue>>,
    ) -> Self {
        let device = Device { base: base.clone(), backend, pipelines: PipelineCache::default() };
        Self { device: Arc::new(device), queues }
    }
}

impl DeviceBase {
    pub(in crate::backend) fn new(
        info: Arc<DeviceInfo>,
        features: Vec<Feature>,
        queues: Vec<QueueInfo>,
        counters: Arc<Counters>,
    ) -> Arc<Self> {
        Arc::new(Self { info, features, queues, counters, loss: OnceLock::new() })
    }

    pub fn info(&self) -> &Arc<DeviceInfo> {
        &self.info
    }

    pub fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    pub fn stats(&self) -> Stats {
        self.counters.read()
    }

    /// Whether a thread can block until work ends.
    pub fn can_wait(&self) -> bool {
        self.info.backend != Backend::Portable || !is_like_web()
    }

    pub fn is_lost(&self) -> bool {
        self.loss.get().is_some()
    }

    /// Fails once the device is lost.
    pub fn alive(&self) -> Result<()> {
        if self.is_lost() { Err(Error::DeviceLost) } else { Ok(()) }
    }

    /// Marks it as lost, so that no more work runs on it.
    pub fn abandon(&self) {
        let _ = self.loss.set(LossCause::Abandoned);
    }

    /// Marks it as lost because a batch has failed. That batch may have carried the host's writes,
    /// so no later result could be trusted.
    pub(in crate::backend) fn lose(&self, cause: &Error) {
        if matches!(cause, Error::DeviceLost) {
            let _ = self.loss.set(LossCause::Reported);
        } else if self.loss.set(LossCause::Abandoned).is_ok() {
            bevy::log::error!("giving up the GPU device: {cause}");
        }
    }

    /// Fails if no tensor can have this many bytes.
    pub fn check_size(&self, label: &str, bytes: u64) -> Result<()> {
        let most = self.info.limits.tensor_bytes;
        within("maxMemoryAllocationSize", bytes, most, || format!("bytes in {label}"))
    }
}

impl Device {
    /// Whether the renderer draws with it.
    pub fn is_renderer_device(&self) -> bool {
        cfg_select! {
            feature = "render" => self.backend.renderer_sharing().is_some(),
            _ => false,
        }
    }

    pub fn memory_budget(&self) -> Option<MemoryBudget> {
        self.backend.memory_budget()
    }

    /// A buffer of at least `size` bytes, whose contents are undefined.
    pub fn buffer(&self, label: &str, size: usize, placement: Placement) -> Result<Arc<Memory>> {
        self.check_size(label, size as u64)?;
        // Robust access works in units of up to 16 bytes, and no buffer may be empty.
        self.backend.buffer(label, size.max(1).next_multiple_of(16), placement)
    }

    /// An image that the first command to use it must initialise.
    pub fn image(&self, label: &str, shape: ImageShape) -> Result<(Arc<Memory>, ImageAbilities)> {
        self.check_image(label, shape)?;
        self.backend.image(label, shape)
    }

    /// An image of the shape of `old`, or else a buffer of `size` bytes.
    pub fn replacement(
        &self,
        old: &Memory,
        label: &str,
        size: usize,
        placement: Placement,
    ) -> Result<Arc<Memory>> {
        match old.shape {
            None => self.buffer(label, size, placement),
            Some(shape) => Ok(self.image(label, shape)?.0),
        }
    }
}
