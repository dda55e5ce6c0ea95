//! A sequence's recording, which is replayed until something that it depends on changes.

use std::sync::Arc;

use super::{
    recorder::Recorder,
    recording::{Recording, Tracker},
};
use crate::{
    backend::{CommandList, Queue},
    compute::{
        algorithm::{Algorithm, Kernel},
        manager::Manager,
        submit::{ReplayWork, Scheduler, TensorDependency},
        tensor::{CurrentMemory, ResizeEpoch, Storage},
    },
    error::{Error, Result},
};

/// A recording that can take more operations.
pub(super) struct ReplayRecording {
    pub recording: Recording,
    dependencies: Dependencies,
}

/// A finished recording.
pub(super) struct Replay {
    pub scheduler: Arc<Scheduler>,
    pub work: ReplayWork,
    /// Each once. The tensors are in `work`.
    others: Vec<OtherDependency>,
}

/// No tensor is guarded while a sequence records. Each evaluation takes its own guards.
struct Dependencies(Vec<Dependency>);

enum Dependency {
    Tensor(TensorDependency),
    Other(OtherDependency),
}

enum OtherDependency {
    /// It holds until the algorithm is reloaded.
    Kernel(Algorithm, Arc<Kernel>),
    /// It holds until the task has finished.
    #[cfg(feature = "learn")]
    Task(crate::platform::Task<()>),
}

impl OtherDependency {
    fn holds(&self) -> bool {
        match self {
            Self::Kernel(algorithm, kernel) => Arc::ptr_eq(&algorithm.kernel(), kernel),
            #[cfg(feature = "learn")]
            Self::Task(task) => !task.is_finished(),
        }
    }

    /// Equal for equal dependencies only.
    fn key(&self) -> (usize, usize) {
        match self {
            Self::Kernel(algorithm, kernel) => (algorithm.id(), Arc::as_ptr(kernel).addr()),
            #[cfg(feature = "learn")]
            Self::Task(task) => (task.id(), 0),
        }
    }
}

impl Dependencies {
    /// `writes` is `None` if no command uses the tensor.
    fn push_tensor(
        &mut self,
        storage: &Arc<Storage>,
        generation: u64,
        writes: Option<bool>,
        since: ResizeEpoch,
    ) {
        // The operation may have read the length before that resize, so the recording counts as outdated.
        let is_outdated = storage.was_resized_elsewhere_since(since);
        self.0.push(Dependency::Tensor(TensorDependency {
            storage: storage.clone(),
            generation: generation.wrapping_sub(is_outdated.into()),
            is_used: writes.is_some(),
            writes: writes == Some(true),
        }));
    }
}

impl Tracker for Dependencies {
    fn runs_before_hooks(&self) -> bool {
        false
    }

    fn use_tensor(
        &mut self,
        recording: &Recording,
        storage: &Arc<Storage>,
        writes: bool,
        since: ResizeEpoch,
    ) -> Result<CurrentMemory> {
        let current = storage.current_memory(recording.device())?;
        self.push_tensor(storage, current.generation, Some(writes), since);
        Ok(current)
    }

    fn depend_on_length(&mut self, storage: &Arc<Storage>, since: ResizeEpoch) {
        self.push_tensor(storage, storage.generation(), None, since);
    }

    fn depend_on_kernel(&mut self, algorithm: &Algorithm, kernel: &Arc<Kernel>) {
        self.0.push(Dependency::Other(OtherDependency::Kernel(algorithm.clone(), kernel.clone())));
    }

    #[cfg(feature = "learn")]
    fn depend_on_task(&mut self, task: &crate::platform::Task<()>) {
        self.0.push(Dependency::Other(OtherDependency::Task(task.clone())));
    }

    fn len(&self) -> usize {
        self.0.len()
    }

    fn truncate(&mut self, len: usize) {
        self.0.truncate(len);
    }
}

impl ReplayRecording {
    pub fn new(scheduler: Arc<Scheduler>, queue: Queue) -> Self {
        let queue_index = scheduler.device.select_queue(queue, &[]);
        Self {
            recording: Recording::new(scheduler, queue_index),
            dependencies: Dependencies(Vec::new()),
        }
    }

    pub fn recorder<'a>(&'a mut self, gpu: &'a Manager) -> Recorder<'a> {
        Recorder::new(gpu, &mut self.recording, &mut self.dependencies)
    }

    pub fn finish(mut self, gpu: &Manager, requested_queue: Queue) -> Result<Replay> {
        self.recorder(gpu).download_written_host_tensors()?;
        let (mut tensors, mut others) = (Vec::new(), Vec::new());
        for dependency in self.dependencies.0 {
            match dependency {
                Dependency::Tensor(tensor) => tensors.push(tensor),
                Dependency::Other(other) => others.push(other),
            }
        }
        tensors.sort_by_key(|tensor| tensor.storage.id());
        // The first is kept, whose generation is the oldest.
        tensors.dedup_by(|later, first| {
            let is_same = Arc::ptr_eq(&later.storage, &first.storage);
            first.is_used |= is_same && later.is_used;
            first.writes |= is_same && later.writes;
            is_same
        });
        others.sort_by_key(OtherDependency::key);
        others.dedup_by_key(|other| other.key());

        let Recording { scheduler, commands, completion, .. } = self.recording;
        let work = ReplayWork {
            queue_index: scheduler.device.select_queue(requested_queue, &commands),
            uses_shared_memory: tensors.iter().any(|tensor| tensor.storage.has_been_shared()),
            list: CommandList::new(commands),
            completion,
            tensors,
            requested_queue,
        };
        Ok(Replay { scheduler, work, others })
    }
}

impl Replay {
    /// Whether recording again would give the same commands.
    pub fn is_current(&self, gpu: &Manager) -> bool {
        self.others.iter().all(OtherDependency::holds)
            && !self.work.has_outdated_tensor()
            && Arc::ptr_eq(&self.scheduler, &gpu.scheduler())
    }

    /// Fails if it uses a tensor that uncommitted work uses too. A system's work cannot be committed
    /// while one of its operations is halfway through, so the evaluation would run before that work.
    pub fn check_overtakes_nothing(&self) -> Result<()> {
        let overtaken = self.work.used_tensors().find(|used| used.storage.has_uncommitted_use());
        overtaken.map_or(Ok(()), |used| {
            Err(Error::custom(format!(
                "a sequence that is evaluated within an operation's `record` would overtake the \
                 system's earlier work on {}: give its operations to the recorder instead",
                used.storage.label
            )))
        })
    }

    /// Fails if no evaluation can succeed: the device is lost, or the contents of an input are.
    pub fn check_nothing_lost(&self) -> Result<()> {
        self.scheduler.device.alive()?;
        let lost = self.work.used_tensors().find(|used| !used.writes && used.storage.is_lost());
        lost.map_or(Ok(()), |used| Err(Error::ContentsLost { tensor: used.storage.label.clone() }))
    }
}
