//! The device, and all that is made on it.

mod memory_report;
mod recovery;

use std::{fmt, sync::Arc};

use bevy::ecs::resource::Resource;
pub use memory_report::{MemoryReport, TensorUsage};
use wgpu_types::TextureFormat;

use super::{
    algorithm::Algorithm,
    context::DeviceContext,
    submit::{RunningScheduler, Scheduler},
    tensor::{ImageSize, ImageTensor, ScratchTensors, Tensor, TensorBuilder},
};
use crate::{
    backend::{
        self, Backend, Device, DeviceInfo, DeviceOptions, Feature, OpenDevice, Queue, Stats,
    },
    error::{Error, Result},
    platform::{
        SingleFlight, TaskPool,
        sync::{Mutex, RwLock, rank},
    },
    shader::{Element, Source},
};

/// A GPU, which makes tensors, algorithms and sequences.
///
/// [`KomputePlugin`](crate::KomputePlugin) adds one as a resource, on the engine's own device. With
/// no `App`, call [`Manager::new`].
///
/// It is a handle that any thread can use. Dropping the last one waits for the work in flight.
/// Tensors and algorithms may outlive it.
#[derive(Resource, Clone)]
#[doc(alias("device", "context"))]
pub struct Manager(Arc<Inner>);

struct Inner {
    scheduler: RwLock<RunningScheduler, rank::Scheduler>,
    /// Locked for the whole of a recovery.
    owner: Mutex<DeviceOwner, rank::Recovery>,
    context: Arc<DeviceContext>,
    shared_algorithms: SingleFlight<String, Algorithm, rank::AlgorithmCompile>,
    compile_pool: TaskPool,
    scratch: ScratchTensors,
}

/// Who has made a manager's device, and so can make the next after a loss.
#[derive(Clone)]
pub(crate) enum DeviceOwner {
    /// The manager itself, with these options.
    Manager(Box<DeviceOptions>),
    /// The renderer, or the user.
    External,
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
        Self::open(backend::open_own(options)?, DeviceOwner::Manager(Box::new(options.clone())))
    }

    /// Lists the devices that [`DeviceOptions`] can choose.
    ///
    /// # Errors
    ///
    /// If the default [`Backend`] has no driver.
    pub fn devices() -> Result<Vec<DeviceInfo>> {
        backend::list_devices()
    }

    pub(crate) fn open(device: OpenDevice, owner: DeviceOwner) -> Result<Self> {
        let context = DeviceContext::new(device.device.clone());
        let scheduler = RunningScheduler::new(device)?;
        scheduler.start()?;
        Ok(Self(Arc::new(Inner {
            scheduler: RwLock::new(scheduler),
            owner: Mutex::new(owner),
            context,
            shared_algorithms: SingleFlight::default(),
            compile_pool: TaskPool::new("kompute compile"),
            scratch: ScratchTensors::default(),
        })))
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
        self.0.context.stats()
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
        TensorBuilder::new(self.context())
    }

    /// Compiles a shader, on this thread. Algorithms with the same code and constants share a
    /// pipeline.
    ///
    /// # Errors
    ///
    /// If the shader cannot be read or compiled, has no such entry point or constant, or needs a
    /// feature or a limit that the device does not have.
    pub fn algorithm(&self, source: Source) -> Result<Algorithm> {
        Algorithm::new(&self.0.context, &source)
    }

    /// The algorithm that this manager keeps under `key`, compiled from `source` on first use. It
    /// lets an [`Operation`](crate::Operation) bring its own kernel. Start keys with your crate's name.
    ///
    /// Threads that ask for the same key at the same time share one compile.
    ///
    /// # Errors
    ///
    /// As for [`Manager::algorithm`].
    pub fn shared_algorithm(
        &self,
        key: &str,
        source: impl FnOnce() -> Source,
    ) -> Result<Algorithm> {
        let slot = self.0.shared_algorithms.slot(key, |_| false);
        if let Some(algorithm) = &*slot.lock() {
            return Ok(algorithm.clone());
        }
        // This is the user's code, which may ask for other algorithms, so no lock is held.
        let source = source();
        let mut slot = slot.lock();
        let algorithm = slot.take().map_or_else(|| self.algorithm(source), Ok)?;
        Ok(slot.insert(algorithm).clone())
    }

    /// Blocks until the GPU has finished all the work that was started, or recorded by systems that
    /// have ended. A frame's results still arrive at their usual point.
    ///
    /// # Errors
    ///
    /// If the device is lost, or [cannot be waited for](Self::can_wait).
    pub fn wait_idle(&self) -> Result<()> {
        self.context().commit_this_threads_work();
        let scheduler = self.scheduler();
        scheduler.check_wait()?;
        scheduler.wait_idle();
        scheduler.device.alive()
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Fails unless `context`, which is that of `what`, is this manager's.
    pub(crate) fn check_owner(
        &self,
        context: &Arc<DeviceContext>,
        what: impl FnOnce() -> String,
    ) -> Result<()> {
        if Arc::ptr_eq(context, self.context()) {
            Ok(())
        } else {
            Err(Error::OtherManager { what: what() })
        }
    }

    pub(crate) fn context(&self) -> &Arc<DeviceContext> {
        &self.0.context
    }

    pub(crate) fn current_device(&self) -> Arc<Device> {
        self.0.context.device()
    }

    pub(crate) fn scheduler(&self) -> Arc<Scheduler> {
        self.0.scheduler.read().clone()
    }

    /// The threads that compile in the background.
    pub(crate) fn compile_pool(&self) -> &TaskPool {
        &self.0.compile_pool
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

#[cfg(all(test, feature = "cpu"))]
mod tests {
    use std::{
        sync::{
            Barrier,
            atomic::{AtomicUsize, Ordering},
        },
        thread,
    };

    use super::*;
    use crate::shader::Files;

    /// Counts the compiles, each of which reads its file once.
    struct CountedFile(AtomicUsize);

    impl Files for CountedFile {
        fn read(&self, _: &str) -> Result<Vec<u8>, String> {
            self.0.fetch_add(1, Ordering::Relaxed);
            Ok("@compute @workgroup_size(1) fn main() {}".into())
        }

        fn module(&self, _: &str) -> Option<(String, Vec<u8>)> {
            None
        }
    }

    #[test]
    fn threads_that_all_miss_a_shared_algorithm_share_one_compile() -> Result<()> {
        let gpu = Manager::with_options(&DeviceOptions::default().backend(Backend::Cpu))?;
        let (file, all_missed) = (Arc::new(CountedFile(0.into())), Barrier::new(8));
        let source = || {
            all_missed.wait();
            Source::in_files("empty.wgsl", file.clone())
        };
        thread::scope(|scope| {
            (0..8).for_each(|_| _ = scope.spawn(|| gpu.shared_algorithm("empty", source).unwrap()));
        });
        assert_eq!(file.0.load(Ordering::Relaxed), 1);
        Ok(())
    }
}
