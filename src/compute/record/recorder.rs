//! Turns operations into commands.

use std::{
    fmt,
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::Arc,
};

use bevy::platform::collections::HashSet;

use super::{
    operation::{Operation, SharedOperation},
    recording::{HostEvent, Recording, Tracker},
};
use crate::{
    backend::{Command, Device, MAIN_QUEUE, Region},
    compute::{
        algorithm::{Algorithm, Kernel},
        manager::Manager,
        submit::{Destination, DownloadSink, EventTrigger},
        tensor::{ResizeEpoch, Tensor, TensorKind, View},
    },
    error::{Error, Result, within},
    plan::HostBuffer,
    shader::Element,
};

/// Operations may record operations down to this depth.
const MAX_NESTING: u32 = 64;

/// What an [`Operation`] records into. Barriers between what it records are derived.
#[doc(alias = "command_encoder")]
pub struct Recorder<'a> {
    gpu: &'a Manager,
    pub(in crate::compute) recording: &'a mut Recording,
    pub(super) tracker: &'a mut dyn Tracker,
    depth: u32,
    /// The scratch tensors that this operation and those around it have taken.
    scratch_taken: usize,
    /// When the outermost operation began to record.
    began: ResizeEpoch,
}

impl<'a> Recorder<'a> {
    pub(super) fn new(
        gpu: &'a Manager,
        recording: &'a mut Recording,
        tracker: &'a mut dyn Tracker,
    ) -> Self {
        Self { gpu, recording, tracker, depth: 0, scratch_taken: 0, began: ResizeEpoch::now() }
    }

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
        self.gpu.scratch().take(
            self.gpu.builder(),
            self.recording.queue_index,
            self.scratch_taken - 1,
            len,
        )
    }

    /// Makes a [`Sequence`](crate::Sequence) record again when `tensor` is resized. Using a tensor
    /// does that too, so call it before you leave an empty one unused.
    ///
    /// # Errors
    ///
    /// If it belongs to another manager.
    pub fn depend_on<T: Element>(&mut self, tensor: &Tensor<T>) -> Result<&mut Self> {
        self.depend_on_length(&tensor.view).map(|()| self)
    }

    /// Records `operation`, and keeps it for its hooks if it may have any.
    pub(super) fn add(&mut self, operation: impl Operation, has_hooks: bool) -> Result<()> {
        if !has_hooks {
            return self.add_without_hooks(&operation);
        }
        if self.tracker.runs_before_hooks() {
            operation.before()?;
        }
        self.add_keeping_hooks(Arc::new(operation))
    }

    /// Records an operation and keeps it for its hooks, of which it runs none now.
    pub(super) fn add_keeping_hooks(&mut self, operation: Arc<dyn SharedOperation>) -> Result<()> {
        self.all_or_nothing(|recorder| {
            recorder.recording.completion.hooks.push(operation.clone());
            recorder.add_without_hooks(&*operation)
        })
    }

    pub(super) fn add_without_hooks(&mut self, operation: &dyn Operation) -> Result<()> {
        within("MAX_NESTING", self.depth + 1, MAX_NESTING, || {
            "operations within operations".into()
        })?;
        self.all_or_nothing(|recorder| {
            let query = 2 * recorder.recording.completion.timed.len() as u32;
            let is_timed = recorder.recording.is_timed && recorder.depth == 0;
            if is_timed {
                recorder.recording.completion.timed.push(operation.label());
                recorder.push(Command::Timestamp(query));
            }
            recorder.scoped(|inner| {
                inner.depth += 1;
                operation.record(inner)
            })?;
            if is_timed {
                recorder.push(Command::Timestamp(query + 1));
            }
            Ok(())
        })
    }

    /// Runs `record`, and then frees the scratch tensors that it has taken.
    pub(crate) fn scoped(
        &mut self,
        record: impl FnOnce(&mut Recorder) -> Result<()>,
    ) -> Result<()> {
        record(&mut Recorder {
            recording: &mut *self.recording,
            tracker: &mut *self.tracker,
            ..*self
        })
    }

    /// Runs `record`, and takes back all that it has recorded if it fails.
    pub(in crate::compute) fn all_or_nothing(
        &mut self,
        record: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let start = self.recording.savepoint(self.tracker);
        // A system may catch an operation's panic, and go on recording.
        let outcome = catch_unwind(AssertUnwindSafe(|| record(self)));
        if !matches!(outcome, Ok(Ok(()))) {
            self.recording.roll_back(self.tracker, start);
        }
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// Times each operation from here on.
    pub(crate) fn start_timing(&mut self) -> Result<()> {
        if !self.device().has_timestamps(MAIN_QUEUE) {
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

    /// The device that the commands are for, which the manager may have left since.
    pub(in crate::compute) fn device(&self) -> &Arc<Device> {
        self.recording.device()
    }

    /// What is bound in place of an empty tensor. Vulkan binds no empty range, and one byte is too
    /// short for an element of any but the 8-bit types.
    pub(super) fn placeholder(&self) -> Region {
        Region::new(self.recording.scheduler.placeholder(self.recording.queue_index), 0..1)
    }

    pub(in crate::compute) fn push(&mut self, command: Command) {
        self.recording.commands.push(command);
    }

    /// The algorithm's current version.
    pub(super) fn use_algorithm(&mut self, algorithm: &Algorithm) -> Result<Arc<Kernel>> {
        self.gpu
            .check_owner(algorithm.context(), || format!("the algorithm {}", algorithm.label()))?;
        let kernel = algorithm.kernel();
        self.tracker.depend_on_kernel(algorithm, &kernel);
        Ok(kernel)
    }

    /// Notes that what is recorded depends on the tensor's length.
    pub(super) fn depend_on_length(&mut self, View { storage, .. }: &View) -> Result<()> {
        self.gpu.check_owner(&storage.context, || storage.label.clone())?;
        self.tracker.depend_on_length(storage, self.began);
        Ok(())
    }

    /// Notes that the next commands use `view`, and gives its region, which may be empty.
    pub(crate) fn use_tensor(&mut self, view: &View, writes: bool) -> Result<Region> {
        let storage = &view.storage;
        self.gpu.check_owner(&storage.context, || storage.label.clone())?;
        let current = self.tracker.use_tensor(self.recording, storage, writes, self.began)?;
        if writes && storage.kind == TensorKind::Host {
            self.recording.host_events.push((storage.clone(), HostEvent::Written));
        }
        let bytes = view.bytes_within(current.len)?;
        Ok(Region { memory: current.memory, bytes: bytes.start as u64..bytes.end as u64 })
    }

    /// Records an upload of bytes that the caller has packed, over all of `view`.
    pub(crate) fn upload_from(
        &mut self,
        from: &Arc<HostBuffer>,
        bytes: Range<usize>,
        view: &View,
    ) -> Result<()> {
        let to = self.use_tensor(view, true)?;
        view.check_len("uploading to", to.len() as usize, bytes.len())?;
        if !bytes.is_empty() {
            self.push(Command::Upload { from: from.clone(), start: bytes.start, to });
        }
        Ok(())
    }

    /// Records a download into the tensor's host copy.
    pub(super) fn download_to_host_copy(
        &mut self,
        view: &View,
        event: Option<EventTrigger>,
    ) -> Result<()> {
        let storage = view.storage.clone();
        storage.check_readable()?;
        let from = self.use_tensor(view, false)?;
        let bytes = from.bytes.start as usize..from.bytes.end as usize;
        if storage.kind == TensorKind::Host && bytes.len() == storage.len() {
            self.recording.host_events.push((storage.clone(), HostEvent::DownloadedWhole));
        }
        self.tracker.note_download(self.recording.completion.downloads.len());
        self.push_download(from, Destination::HostCopy { storage, bytes, event });
        Ok(())
    }

    /// Records a download that goes to `sink`, and not to a host copy.
    pub(crate) fn download_to(&mut self, from: Region, sink: Arc<dyn DownloadSink>) {
        self.push_download(from, Destination::Sink(sink));
    }

    fn push_download(&mut self, from: Region, destination: Destination) {
        let sink = self.recording.completion.downloads.len();
        self.recording.completion.downloads.push(destination);
        if from.len() > 0 {
            self.push(Command::Download { from, sink });
        }
    }

    /// Ends the recording: downloads each host tensor that was written after its last download.
    pub(super) fn download_written_host_tensors(&mut self) -> Result<()> {
        let (events, mut seen) = (std::mem::take(&mut self.recording.host_events), HashSet::new());
        let last_events = events.into_iter().rev().filter(|(storage, _)| seen.insert(storage.id()));
        let mut written = last_events.filter(|&(_, event)| event == HostEvent::Written);
        written
            .try_for_each(|(storage, _)| self.download_to_host_copy(&View::of_bytes(storage), None))
    }
}

impl fmt::Debug for Recorder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").finish_non_exhaustive()
    }
}
