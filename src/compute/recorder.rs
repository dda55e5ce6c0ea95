//! Turns operations into commands.

use std::{
    fmt,
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::Arc,
};

use bevy::platform::collections::HashSet;

use super::{
    Algorithm, Manager, Operation, Tensor, TensorKind,
    algorithm::Kernel,
    arrival::Announcer,
    recording::{Dependency, Mode, Receiver, Recording, Request, Touch},
    scheduler::Scheduler,
    storage::{Moment, Storage, View},
};
use crate::{
    Element, Error, Result,
    backend::{Command, MAIN, Region},
    error::within,
    plan::{Block, Identified},
};

/// Operations may record operations down to this depth.
const MAX_NESTING: u32 = 64;

/// What an [`Operation`] records into. Barriers between what it records are derived.
pub struct Recorder<'a> {
    gpu: &'a Manager,
    pub(super) recording: &'a mut Recording,
    depth: u32,
    /// The scratch tensors that this operation and those around it have taken.
    scratch_taken: usize,
    began: Moment,
}

/// The methods that sequences and recorders share. They call the type's own `add`.
macro_rules! shorthands {
    () => {
        /// Records an operation.
        ///
        /// # Errors
        ///
        /// If the operation fails to record. None of it is then kept.
        pub fn record(&mut self, operation: impl $crate::Operation) -> $crate::Result<&mut Self> {
            self.add(operation, true).map(|()| self)
        }

        /// Records a run of an algorithm.
        ///
        /// # Errors
        ///
        /// If its bindings or push constants do not fit the shader, or it passes a limit.
        pub fn dispatch(&mut self, dispatch: $crate::Dispatch) -> $crate::Result<&mut Self> {
            self.add(dispatch, false).map(|()| self)
        }

        /// Records a [copy](crate::ops::CopyElements) between tensors, views or images.
        ///
        /// # Errors
        ///
        /// If their lengths differ, or they overlap.
        pub fn copy<E: $crate::Elements>(
            &mut self,
            from: &E,
            to: &impl $crate::Elements<Element = E::Element>,
        ) -> $crate::Result<&mut Self> {
            self.add($crate::ops::CopyElements::new(from, to), false).map(|()| self)
        }

        /// Records a [`Fill`](crate::ops::Fill).
        ///
        /// # Errors
        ///
        /// If the tensor belongs to another manager.
        pub fn fill<E: $crate::Elements>(
            &mut self,
            to: &E,
            value: E::Element,
        ) -> $crate::Result<&mut Self> {
            self.add($crate::ops::Fill::new(to, value), false).map(|()| self)
        }

        /// Records an [`Upload`](crate::ops::Upload). Writes upload themselves, so it is seldom needed.
        ///
        /// # Errors
        ///
        /// If the tensor belongs to another manager.
        pub fn upload(&mut self, tensor: &impl $crate::Elements) -> $crate::Result<&mut Self> {
            self.add($crate::ops::Upload::new(tensor), false).map(|()| self)
        }

        /// Records a [`Download`](crate::ops::Download).
        ///
        /// # Errors
        ///
        /// If it is a storage tensor, or belongs to another manager.
        pub fn download(&mut self, tensor: &impl $crate::Elements) -> $crate::Result<&mut Self> {
            self.add($crate::ops::Download::new(tensor), false).map(|()| self)
        }
    };
}
pub(crate) use shorthands;

impl<'a> Recorder<'a> {
    pub(crate) fn new(gpu: &'a Manager, recording: &'a mut Recording) -> Self {
        Self { gpu, recording, depth: 0, scratch_taken: 0, began: Moment::now() }
    }

    shorthands!();

    /// The manager that will run the work.
    pub fn manager(&self) -> &'a Manager {
        self.gpu
    }

    /// A storage tensor for this operation's own use, until its `record` returns. It starts with any
    /// contents, so write it with commands, and not from the host.
    ///
    /// All operations on a queue share this memory, which the manager keeps at its largest. So an operation that
    /// is made afresh in each frame allocates nothing.
    ///
    /// # Errors
    ///
    /// If the device has no room.
    pub fn scratch<T: Element>(&mut self, len: usize) -> Result<Tensor<T>> {
        self.scratch_taken += 1;
        self.gpu.scratch().take(self.gpu, self.recording.lane, self.scratch_taken - 1, len)
    }

    /// Makes a [`Sequence`](crate::Sequence) record again when `tensor` is resized. Using a tensor
    /// does that too, so call it before you leave an empty one unused.
    ///
    /// # Errors
    ///
    /// If it belongs to another manager.
    pub fn depend_on<T: Element>(&mut self, tensor: &Tensor<T>) -> Result<&mut Self> {
        self.watch(&tensor.view).map(|()| self)
    }

    /// Records `operation`, and keeps it for its hooks if it has any.
    fn add(&mut self, operation: impl Operation, has_hooks: bool) -> Result<()> {
        if has_hooks { self.add_shared(Arc::new(operation)) } else { self.add_plain(&operation) }
    }

    pub(super) fn add_shared(&mut self, operation: Arc<dyn Operation>) -> Result<()> {
        if self.recording.mode == Mode::Frame {
            operation.before()?;
        }
        self.add_prepared(operation)
    }

    /// Records an operation whose before-hook needs no running.
    pub(super) fn add_prepared(&mut self, operation: Arc<dyn Operation>) -> Result<()> {
        self.all_or_nothing(|recorder| {
            recorder.recording.aftermath.hooks.push(operation.clone());
            recorder.add_plain(&*operation)
        })
    }

    pub(super) fn add_plain(&mut self, operation: &dyn Operation) -> Result<()> {
        within("MAX_NESTING", self.depth + 1, MAX_NESTING, || {
            "operations within operations".into()
        })?;
        self.all_or_nothing(|recorder| {
            let query = 2 * recorder.recording.aftermath.timed.len() as u32;
            let is_timed = recorder.recording.is_timed && recorder.depth == 0;
            if is_timed {
                recorder.recording.aftermath.timed.push(operation.label());
                recorder.push(Command::Timestamp(query));
            }
            let (recording, depth) = (&mut *recorder.recording, recorder.depth + 1);
            operation.record(&mut Recorder { recording, depth, ..*recorder })?;
            if is_timed {
                recorder.push(Command::Timestamp(query + 1));
            }
            Ok(())
        })
    }

    /// Runs `record` as if it were an operation, whose scratch tensors are free again afterwards.
    pub(crate) fn scoped(
        &mut self,
        record: impl FnOnce(&mut Recorder) -> Result<()>,
    ) -> Result<()> {
        record(&mut Recorder { recording: &mut *self.recording, ..*self })
    }

    pub(super) fn all_or_nothing(
        &mut self,
        record: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let lengths = self.recording.lengths();
        // A system may catch an operation's panic, and go on recording.
        let outcome = catch_unwind(AssertUnwindSafe(|| record(self)));
        if !matches!(outcome, Ok(Ok(()))) {
            self.recording.truncate(lengths);
        }
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// Times each operation from here on.
    pub(crate) fn start_timing(&mut self) -> Result<()> {
        if !self.scheduler().device.has_timestamps(MAIN) {
            let (what, feature) = ("timing a sequence".into(), "timestamps".into());
            let remedy = format!(
                "which the queue of {} lacks on the {} back end",
                self.gpu.device().name,
                self.gpu.backend()
            );
            return Err(Error::Unsupported { what, feature, remedy });
        }
        self.recording.is_timed = true;
        Ok(())
    }

    pub(crate) fn scheduler(&self) -> &Scheduler {
        &self.recording.scheduler
    }

    /// What stands in for an empty tensor. Vulkan binds no empty range, and one byte is too short
    /// for an element of any but the 8-bit types.
    pub(super) fn nothing(&self) -> Region {
        Region::new(self.scheduler().nothing(self.recording.lane), 0..1)
    }

    pub(super) fn push(&mut self, command: Command) {
        self.recording.commands.push(command);
    }

    /// The algorithm's current version.
    pub(super) fn kernel(&mut self, algorithm: &Algorithm) -> Result<Arc<Kernel>> {
        self.gpu
            .check_owner(algorithm.home(), || format!("the algorithm {}", algorithm.label()))?;
        let kernel = algorithm.kernel();
        if self.recording.mode == Mode::Replay {
            self.recording.kernels.push((algorithm.clone(), kernel.clone()));
        }
        Ok(kernel)
    }

    /// Notes that what is recorded depends on the tensor's length.
    pub(super) fn watch(&mut self, View { storage, .. }: &View) -> Result<()> {
        self.gpu.check_owner(&storage.home, || storage.label.clone())?;
        if self.recording.mode == Mode::Replay {
            self.depend(storage, storage.generation(), None);
        }
        Ok(())
    }

    /// `writes` is `None` if no command uses the tensor.
    fn depend(&mut self, storage: &Arc<Storage>, generation: u64, writes: Option<bool>) {
        // The operation may have read the length before, so the recording counts as out of date.
        let is_stale = storage.was_resized_elsewhere_since(self.began);
        self.recording.dependencies.push(Dependency {
            storage: storage.clone(),
            generation: generation.wrapping_sub(is_stale.into()),
            is_used: writes.is_some(),
            writes: writes == Some(true),
        });
    }

    /// Notes that the next commands use `view`, and gives its region, which may be empty.
    pub(crate) fn touch(&mut self, view: &View, writes: bool) -> Result<Region> {
        let storage = &view.storage;
        self.gpu.check_owner(&storage.home, || storage.label.clone())?;
        let recording = &mut *self.recording;
        let snapshot = match recording.mode {
            Mode::Frame => {
                let (lease, snapshot) = storage.lease(&recording.scheduler.device, writes)?;
                let (generation, memory) = (snapshot.generation, snapshot.memory.id());
                let (lease, before) = (lease.open(), recording.commands.len());
                recording.touches.push(Touch { lease, generation, memory, before, request: None });
                snapshot
            }
            Mode::Replay => {
                let snapshot = storage.snapshot(&recording.scheduler.device)?;
                self.depend(storage, snapshot.generation, Some(writes));
                snapshot
            }
        };
        if writes && storage.kind == TensorKind::Host {
            self.recording.host_tensors.push((storage.clone(), true));
        }
        let bytes = view.bytes_within(snapshot.len)?;
        Ok(Region { memory: snapshot.memory, bytes: bytes.start as u64..bytes.end as u64 })
    }

    /// Records a download into the host's copy.
    pub(super) fn bring_home(&mut self, view: &View, announce: Option<Announcer>) -> Result<()> {
        let storage = view.storage.clone();
        storage.check_readable()?;
        let from = self.touch(view, false)?;
        let (recording, bytes) =
            (&mut *self.recording, from.bytes.start as usize..from.bytes.end as usize);
        if storage.kind == TensorKind::Host && bytes.len() == storage.len() {
            recording.host_tensors.push((storage.clone(), false));
        }
        if let Some(touch) = recording.touches.last_mut() {
            touch.request = Some(recording.aftermath.requests.len());
        }
        self.request(from, Request::Tensor { storage, bytes, announce });
        Ok(())
    }

    /// Records an upload of bytes that the caller has packed, over all of `view`.
    pub(crate) fn upload_from(
        &mut self,
        from: &Arc<Block>,
        bytes: Range<usize>,
        view: &View,
    ) -> Result<()> {
        let to = self.touch(view, true)?;
        view.check_len("uploading to", to.len() as usize, bytes.len())?;
        if !bytes.is_empty() {
            self.push(Command::Upload { from: from.clone(), start: bytes.start, to });
        }
        Ok(())
    }

    /// Records a download that goes to `receiver`, and not to a host copy.
    pub(crate) fn send(&mut self, from: Region, receiver: Arc<dyn Receiver>) {
        self.request(from, Request::Other(receiver));
    }

    fn request(&mut self, from: Region, request: Request) {
        let sink = self.recording.aftermath.requests.len();
        self.recording.aftermath.requests.push(request);
        if from.len() > 0 {
            self.push(Command::Download { from, sink });
        }
    }

    /// Ends the recording: downloads each host tensor that was written since it last came home.
    pub(crate) fn finish(&mut self) -> Result<()> {
        let mut seen = HashSet::new();
        let events = std::mem::take(&mut self.recording.host_tensors);
        let last_events = events.into_iter().rev().filter(|(storage, _)| seen.insert(storage.id()));
        let written: Vec<Arc<Storage>> = last_events.filter(|event| event.1).map(|e| e.0).collect();
        (written.into_iter()).try_for_each(|storage| {
            self.bring_home(&View { storage, window: None, stride: 1 }, None)
        })
    }
}

impl fmt::Debug for Recorder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").finish_non_exhaustive()
    }
}
