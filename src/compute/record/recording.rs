//! What has been recorded so far, in a system or in a sequence.

use std::sync::Arc;

use crate::{
    backend::{Command, Device, QueueIndex},
    compute::{
        algorithm::{Algorithm, Kernel},
        submit::{CompletionActions, Scheduler},
        tensor::{CurrentMemory, ResizeEpoch, Storage},
    },
    error::Result,
};

pub(in crate::compute) struct Recording {
    /// That of the device which all its commands are for.
    pub scheduler: Arc<Scheduler>,
    /// The queue that it is meant for.
    pub queue_index: QueueIndex,
    pub commands: Vec<Command>,
    pub completion: CompletionActions,
    /// What has happened to tensors of the host kind, which download themselves when they are written.
    pub host_events: Vec<(Arc<Storage>, HostEvent)>,
    pub is_timed: bool,
    /// Whether one evaluation may run it for many iterations, of which only the last downloads.
    pub is_repeated: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::compute) enum HostEvent {
    Written,
    DownloadedWhole,
}

/// Keeps what the scheduler must know of the tensors and algorithms behind a recording's commands.
pub(super) trait Tracker: Send + Sync {
    /// Whether each operation's before-hook runs as it is recorded, and not at each evaluation.
    fn runs_before_hooks(&self) -> bool;

    /// Notes that the next commands of `recording` use a tensor, and gives the memory for them.
    /// `since` is when the outermost operation began to record.
    fn use_tensor(
        &mut self,
        recording: &Recording,
        storage: &Arc<Storage>,
        writes: bool,
        since: ResizeEpoch,
    ) -> Result<CurrentMemory>;

    /// Notes that the last use is for the download with this index.
    fn note_download(&mut self, _index: usize) {}

    /// Notes that what is recorded depends on a tensor's length.
    fn depend_on_length(&mut self, _: &Arc<Storage>, _since: ResizeEpoch) {}

    /// Notes that what is recorded depends on this version of an algorithm.
    fn depend_on_kernel(&mut self, _: &Algorithm, _: &Arc<Kernel>) {}

    /// Notes that what is recorded holds only until a task has finished.
    #[cfg(feature = "learn")]
    fn depend_on_task(&mut self, _: &crate::platform::Task<()>) {}

    /// How many things it has noted.
    fn len(&self) -> usize;

    /// Forgets all but the first `len`.
    fn truncate(&mut self, len: usize);
}

/// How much had been recorded at some point, so that a failed operation can be taken back.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Savepoint {
    pub commands: usize,
    pub tracked: usize,
    pub hooks: usize,
    host_events: usize,
    downloads: usize,
    timed: usize,
    native: usize,
}

impl Recording {
    pub fn new(scheduler: Arc<Scheduler>, queue_index: QueueIndex) -> Self {
        Self {
            scheduler,
            queue_index,
            commands: Vec::new(),
            completion: CompletionActions::default(),
            host_events: Vec::new(),
            is_timed: false,
            is_repeated: false,
        }
    }

    pub fn device(&self) -> &Arc<Device> {
        &self.scheduler.device
    }

    pub(super) fn savepoint(&self, tracker: &dyn Tracker) -> Savepoint {
        let CompletionActions { downloads, hooks, timed, native, .. } = &self.completion;
        Savepoint {
            commands: self.commands.len(),
            tracked: tracker.len(),
            hooks: hooks.len(),
            host_events: self.host_events.len(),
            downloads: downloads.len(),
            timed: timed.len(),
            native: native.len(),
        }
    }

    pub(super) fn roll_back(&mut self, tracker: &mut dyn Tracker, to: Savepoint) {
        let Savepoint { commands, tracked, hooks, host_events, downloads, timed, native } = to;
        self.commands.truncate(commands);
        tracker.truncate(tracked);
        self.host_events.truncate(host_events);
        self.completion.downloads.truncate(downloads);
        self.completion.hooks.truncate(hooks);
        self.completion.timed.truncate(timed);
        self.completion.native.truncate(native);
    }
}
