//! The device, and the maker of everything that runs on it.

use std::{fmt, sync::Arc};

use bevy::{ecs::resource::Resource, platform::collections::HashMap};
use parking_lot::Mutex;
use wgpu_types::TextureFormat;

use super::{
    Algorithm, ImageSize, ImageTensor, Sequence, Tensor, TensorBuilder,
    dispatch::GuardBuffers,
    scheduler::{Scheduler, Workers},
    scratch::ScratchTensors,
};
use crate::{
    DeviceInfo, DeviceOptions, Element, Error, Feature, Result, Source, Stats,
    backend::vulkan::{self, Device, Memory, Opened, Placement, Region, Runner},
    raw::{ExternalDevice, Handles},
};

/// A GPU, which makes tensors, algorithms and sequences.
///
/// [`KomputePlugin`](crate::KomputePlugin) adds one as a resource, on the engine's own device. With
/// no `App`, call [`Manager::new`].
///
/// It is a handle that any thread can use. Dropping the last one waits for the work in flight.
/// Tensors and algorithms may outlive it.
#[derive(Resource, Clone)]
pub struct Manager(Arc<Inner>);

struct Inner {
    workers: Workers,
    device: Arc<Device>,
    shared: Mutex<HashMap<String, Algorithm>>,
    guard_buffers: GuardBuffers,
    scratch: ScratchTensors,
    nothing: Arc<Memory>,
}

impl Manager {
    /// Makes a device of its own, on the first graphics card or else the best device there is.
    ///
    /// # Errors
    ///
    /// If there is no device with Vulkan 1.1.
    pub fn new() -> Result<Self> {
        Self::with_options(&DeviceOptions::default())
    }

    /// Makes a device of its own, as `options` say.
    ///
    /// # Errors
    ///
    /// If the device, or a queue, layer, extension or feature, is not there.
    pub fn with_options(options: &DeviceOptions) -> Result<Self> {
        Self::open(vulkan::open_own(options)?)
    }

    /// Runs on your own device and queue, and destroys neither. The `unsafe` part is
    /// [`ExternalDevice::new`].
    ///
    /// # Errors
    ///
    /// If the device is older than Vulkan 1.1, or the queue cannot dispatch.
    pub fn from_external(device: ExternalDevice) -> Result<Self> {
        Self::open(device.open()?)
    }

    /// Lists the devices that [`DeviceOptions`] can choose.
    ///
    /// # Errors
    ///
    /// If there is no Vulkan loader or driver.
    pub fn devices() -> Result<Vec<DeviceInfo>> {
        vulkan::list_devices()
    }

    pub(crate) fn open(opened: Opened) -> Result<Self> {
        let device = opened.device.clone();
        let nothing = device.buffer("empty tensor", 0, Placement::DeviceOnly)?;
        let workers = Workers::start(Scheduler::new(Runner::new(opened)?))?;
        let (shared, guard_buffers, scratch) = Default::default();
        Ok(Self(Arc::new(Inner { workers, device, shared, guard_buffers, scratch, nothing })))
    }

    /// The device's name, limits and queue families.
    pub fn device(&self) -> &DeviceInfo {
        self.0.device.info()
    }

    /// Whether an optional feature is switched on.
    pub fn has(&self, feature: Feature) -> bool {
        self.0.device.has(feature)
    }

    /// Whether the driver has reset or removed the device. No work runs after that.
    pub fn is_lost(&self) -> bool {
        self.0.device.is_lost()
    }

    /// The memory in use, and counts of the work so far.
    pub fn stats(&self) -> Stats {
        self.0.device.stats()
    }

    /// The Vulkan handles.
    pub fn handles(&self) -> Handles<'_> {
        self.0.device.handles()
    }

    /// Makes a tensor that holds `values`.
    ///
    /// # Errors
    ///
    /// If it is larger than the device allows or has room for.
    pub fn tensor<T: Element>(&self, values: &[T]) -> Result<Tensor<T>> {
        self.build().tensor(values)
    }

    /// Makes a tensor of `len` elements whose bytes are all zero.
    ///
    /// # Errors
    ///
    /// If it is larger than the device allows or has room for.
    pub fn zeros<T: Element>(&self, len: usize) -> Result<Tensor<T>> {
        self.build().zeros(len)
    }

    /// Makes an image whose bytes are all zero.
    ///
    /// # Errors
    ///
    /// As for [`TensorBuilder::image`].
    pub fn image<T: Element>(
        &self,
        size: ImageSize,
        format: TextureFormat,
    ) -> Result<ImageTensor<T>> {
        self.build().image(size, format)
    }

    /// Starts a tensor or an image with a kind or a label.
    ///
    /// ```
    /// # use bevy_kompute::prelude::*;
    /// # let gpu = Manager::new()?;
    /// let sums = gpu.build().kind(TensorKind::Storage).label("sums").zeros::<f32>(1024)?;
    /// assert!(sums.read().is_err());
    /// # Ok::<(), bevy_kompute::Error>(())
    /// ```
    pub fn build(&self) -> TensorBuilder<'_> {
        TensorBuilder::new(self)
    }

    /// Compiles a shader, on this thread. Algorithms with the same code and constants share a
    /// pipeline.
    ///
    /// # Errors
    ///
    /// If the shader cannot be read or compiled, has no such entry point or constant, or needs a
    /// feature or a limit that the device does not have.
    pub fn algorithm(&self, source: Source) -> Result<Algorithm> {
        Algorithm::new(&self.0.device, &source)
    }

    /// The algorithm that this manager keeps under `key`, compiled from `source` on first use. It
    /// lets an [`Operation`](crate::Operation) bring its own kernel. Start keys with your crate's name.
    ///
    /// # Errors
    ///
    /// As for [`Manager::algorithm`].
    pub fn shared_algorithm(
        &self,
        key: &str,
        source: impl FnOnce() -> Source,
    ) -> Result<Algorithm> {
        if let Some(algorithm) = self.0.shared.lock().get(key) {
            return Ok(algorithm.clone());
        }
        let algorithm = self.algorithm(source())?;
        Ok(self.0.shared.lock().entry(key.into()).or_insert(algorithm).clone())
    }

    /// Makes an empty sequence.
    pub fn sequence(&self) -> Sequence {
        Sequence::new(self.clone())
    }

    /// Blocks until the GPU has finished all the work that was started, or recorded by systems that
    /// have ended. A frame's results still arrive at their usual point.
    ///
    /// # Errors
    ///
    /// If the device is lost.
    pub fn wait_idle(&self) -> Result<()> {
        super::OpenRecording::commit_on_this_thread();
        self.scheduler().finish();
        self.0.device.alive()
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Fails unless `device`, which `what` lives on, is this manager's.
    pub(crate) fn check_owner(
        &self,
        device: &Arc<Device>,
        what: impl FnOnce() -> String,
    ) -> Result<()> {
        let is_ours = Arc::ptr_eq(device, self.backend());
        if is_ours { Ok(()) } else { Err(Error::OtherManager { what: what() }) }
    }

    pub(crate) fn backend(&self) -> &Arc<Device> {
        &self.0.device
    }

    pub(crate) fn scheduler(&self) -> &Arc<Scheduler> {
        &self.0.workers.scheduler
    }

    pub(super) fn guard_buffers(&self) -> &GuardBuffers {
        &self.0.guard_buffers
    }

    pub(super) fn scratch(&self) -> &ScratchTensors {
        &self.0.scratch
    }

    /// What stands in for an empty tensor. Vulkan binds no empty range, and one byte is too short
    /// for an element of any but the 8-bit types.
    pub(super) fn nothing(&self) -> Region {
        Region::new(&self.0.nothing, 0..1)
    }
}

impl fmt::Debug for Manager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Manager").field(&self.device().name).finish()
    }
}
