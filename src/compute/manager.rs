//! The device, and the maker of everything that runs on it.

use std::{fmt, sync::Arc};

use bevy::{ecs::resource::Resource, platform::collections::HashMap};
use parking_lot::{Mutex, RwLock};
use wgpu_types::TextureFormat;

use super::{
    Algorithm, Home, ImageSize, ImageTensor, Sequence, Tensor, TensorBuilder,
    scheduler::{Scheduler, Workers},
    scratch::ScratchTensors,
};
use crate::{
    Backend, DeviceInfo, DeviceOptions, Element, Error, Feature, Queue, Result, Source, Stats,
    backend::{self, Device, Opened},
};

/// A GPU, which makes tensors, algorithms and sequences.
///
/// [`KomputePlugin`](crate::KomputePlugin) adds one as a resource, on the engine's own device. With
/// no `App`, call [`Manager::new`].
///
/// It is a handle that any thread can use. Dropping the last one waits for the work in flight.
/// Tensors and algorithms may outlive it.
#[derive(Resource, Clone)]
pub struct Manager(pub(super) Arc<Inner>);

pub(super) struct Inner {
    pub workers: RwLock<Workers>,
    /// Held during a recovery.
    pub maker: Mutex<Maker>,
    home: Arc<Home>,
    shared: Mutex<HashMap<String, Algorithm>>,
    scratch: ScratchTensors,
}

/// Who has made a manager's device, and so can make the next.
#[derive(Clone)]
pub(crate) enum Maker {
    Own(Box<DeviceOptions>),
    Other,
}

impl Manager {
    /// Makes a device of its own, on the first graphics card or else the best device there is.
    ///
    /// # Errors
    ///
    /// If the [`Backend`] has no device.
    pub fn new() -> Result<Self> {
        Self::with_options(&DeviceOptions::default())
    }

    /// Makes a device of its own, as `options` say.
    ///
    /// # Errors
    ///
    /// If the back end, the device, or a queue, layer, extension or feature, is not there.
    pub fn with_options(options: &DeviceOptions) -> Result<Self> {
        Self::open(backend::open_own(options)?, Maker::Own(Box::new(options.clone())))
    }

    /// Lists the devices that [`DeviceOptions`] can choose.
    ///
    /// # Errors
    ///
    /// If the default [`Backend`] has no driver.
    pub fn devices() -> Result<Vec<DeviceInfo>> {
        backend::list_devices()
    }

    pub(crate) fn open(opened: Opened, maker: Maker) -> Result<Self> {
        let (home, maker) = (Home::new(opened.device.clone()), Mutex::new(maker));
        let (workers, (shared, scratch)) =
            (RwLock::new(Workers::start(opened)?), Default::default());
        Ok(Self(Arc::new(Inner { workers, maker, home, shared, scratch })))
    }

    /// The device's name, limits and queue families.
    pub fn device(&self) -> Arc<DeviceInfo> {
        self.current_device().info().clone()
    }

    /// The back end that runs the work.
    pub fn backend(&self) -> Backend {
        self.current_device().info().backend
    }

    /// Whether calls that block until the GPU has finished are possible. In a browser they are errors.
    pub fn can_wait(&self) -> bool {
        self.current_device().can_wait()
    }

    /// Whether an optional feature is switched on.
    pub fn has(&self, feature: Feature) -> bool {
        self.current_device().has(feature)
    }

    /// The queues that sequences can run on. The first is the main one.
    pub fn queues(&self) -> Vec<Queue> {
        self.current_device().queues().collect()
    }

    /// The memory in use, and counts of the work so far.
    pub fn stats(&self) -> Stats {
        self.0.home.stats()
    }

    /// Makes a tensor that holds `values`.
    ///
    /// # Errors
    ///
    /// If it is larger than the device allows or has room for.
    pub fn tensor<T: Element>(&self, values: &[T]) -> Result<Tensor<T>> {
        self.builder().tensor(values)
    }

    /// Makes a tensor of `len` elements whose bytes are all zero.
    ///
    /// # Errors
    ///
    /// If it is larger than the device allows or has room for.
    pub fn zeros<T: Element>(&self, len: usize) -> Result<Tensor<T>> {
        self.builder().zeros(len)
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
        self.builder().image(size, format)
    }

    /// Starts a tensor or an image with a kind or a label.
    ///
    /// ```
    /// # use bevy_kompute::prelude::*;
    /// # let gpu = Manager::new()?;
    /// let sums = gpu.builder().kind(TensorKind::Storage).label("sums").zeros::<f32>(1024)?;
    /// assert!(sums.read().is_err());
    /// # Ok::<(), bevy_kompute::Error>(())
    /// ```
    pub fn builder(&self) -> TensorBuilder<'_> {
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
        Algorithm::new(&self.0.home, &source)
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
    /// If the device is lost, or [cannot be waited for](Self::can_wait).
    pub fn wait_idle(&self) -> Result<()> {
        super::OpenRecording::commit_on_this_thread();
        let scheduler = self.scheduler();
        scheduler.check_wait()?;
        scheduler.finish();
        scheduler.device.alive()
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Fails unless `home`, which is that of `what`, is this manager's.
    pub(crate) fn check_owner(
        &self,
        home: &Arc<Home>,
        what: impl FnOnce() -> String,
    ) -> Result<()> {
        if Arc::ptr_eq(home, self.home()) {
            Ok(())
        } else {
            Err(Error::OtherManager { what: what() })
        }
    }

    pub(crate) fn home(&self) -> &Arc<Home> {
        &self.0.home
    }

    pub(crate) fn current_device(&self) -> Arc<Device> {
        self.0.home.device()
    }

    pub(crate) fn scheduler(&self) -> Arc<Scheduler> {
        self.0.workers.read().scheduler.clone()
    }

    pub(super) fn scratch(&self) -> &ScratchTensors {
        &self.0.scratch
    }
}

impl fmt::Debug for Manager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Manager").field(&self.device().name).finish()
    }
}
