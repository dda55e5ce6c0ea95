//! Commands with all that must be known of the tensors and algorithms behind them.

use std::{ops::Range, sync::Arc};

use super::{
    Algorithm, Followup, Operation,
    algorithm::Kernel,
    arrival::Announcer,
    scheduler::Scheduler,
    storage::{Lease, Storage},
};
use crate::{
    Error, Result,
    backend::{Command, RawCommands},
};

/// How a recording will be run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Once. Each operation sees the host's writes up to the moment at which it is recorded.
    Frame,
    /// Any number of times. Each evaluation sees the host's writes up to its start.
    Replay,
}

/// A use of a tensor, in a frame.
pub(super) struct Touch {
    pub lease: Lease,
    pub generation: u64,
    /// The id of the memory that the commands were given.
    pub memory: u64,
    /// The index of the first command that needs it.
    pub before: usize,
    /// The index of the request that it serves, if it is a download.
    pub request: Option<usize>,
}

/// A tensor that a replayed recording depends on.
#[derive(Clone)]
pub(super) struct Dependency {
    pub storage: Arc<Storage>,
    pub generation: u64,
    /// Whether commands use it. If not, only its length matters.
    pub is_used: bool,
    pub writes: bool,
}

/// What a download is for.
#[derive(Clone)]
pub(super) enum Request {
    Tensor {
        storage: Arc<Storage>,
        bytes: Range<usize>,
        announce: Option<Announcer>,
    },
    /// The bytes do not go to a tensor's host copy.
    Other(Arc<dyn Receiver>),
}

/// Takes a download part by part, in order, on any thread and under the back end's locks.
pub(crate) trait Receiver: Send + Sync {
    fn receive(&self, offset: usize, bytes: &[u8]) -> Result<()>;
}

/// What each run needs once the GPU is done.
#[derive(Clone, Default)]
pub(super) struct Aftermath {
    /// By the index that download commands carry.
    pub requests: Vec<Request>,
    pub hooks: Vec<Arc<dyn Operation>>,
    /// The name of each timed operation. Each has a timestamp before it and one after it.
    pub timed: Vec<String>,
    /// Held so that the user's closures are dropped outside the back end's locks.
    pub raw: Vec<RawCommands>,
    /// Why an operation was left out.
    pub failure: Option<Error>,
}

pub(crate) struct Recording {
    /// That of the device which all its commands are for.
    pub(super) scheduler: Arc<Scheduler>,
    /// The lane that it is meant for.
    pub(super) lane: usize,
    pub(super) mode: Mode,
    pub(super) commands: Vec<Command>,
    pub(super) aftermath: Aftermath,
    pub(super) touches: Vec<Touch>,
    pub(super) dependencies: Vec<Dependency>,
    pub(super) kernels: Vec<(Algorithm, Arc<Kernel>)>,
    /// Each write of a host tensor (`true`), and each download of all of one (`false`).
    pub(super) host_tensors: Vec<(Arc<Storage>, bool)>,
    pub(super) followups: Vec<Followup>,
    pub(super) is_timed: bool,
    /// Whether one evaluation may run it many times, of which only the last downloads.
    pub(super) is_repeated: bool,
}

impl Recording {
    pub fn new(scheduler: Arc<Scheduler>, mode: Mode, lane: usize) -> Self {
        let (commands, aftermath, touches, dependencies, kernels, host_tensors, followups) =
            Default::default();
        Self {
            scheduler,
            lane,
            mode,
            commands,
            aftermath,
            touches,
            dependencies,
            kernels,
            host_tensors,
            followups,
            is_timed: false,
            is_repeated: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.lengths() == [0; _] && self.followups.is_empty() && self.aftermath.failure.is_none()
    }

    /// How much has been recorded, for [`Self::truncate`].
    pub(super) fn lengths(&self) -> [usize; 9] {
        let Aftermath { requests, hooks, timed, raw, .. } = &self.aftermath;
        [
            self.commands.len(),
            self.touches.len(),
            self.dependencies.len(),
            self.kernels.len(),
            self.host_tensors.len(),
            requests.len(),
            hooks.len(),
            timed.len(),
            raw.len(),
        ]
    }

    /// Leaves out what a frame has recorded since it had these `lengths`, if that only reads a tensor
    /// whose contents are lost. Its hooks stay, to hear of the failure.
    pub(super) fn drop_lost_reads(&mut self, lengths: [usize; 9]) {
        let [commands, touches, ..] = lengths;
        let mut used = self.touches[touches..].iter().map(|touch| &touch.lease.storage);
        if let Some(lost) = used.find(|storage| storage.is_lost())
            && self.commands.len() > commands
        {
            self.aftermath.failure = Some(Error::ContentsLost { tensor: lost.label.clone() });
            let hooks = std::mem::take(&mut self.aftermath.hooks);
            self.truncate(lengths);
            self.aftermath.hooks = hooks;
        }
    }

    pub(super) fn truncate(&mut self, lengths: [usize; 9]) {
        let [commands, touches, dependencies, kernels, host_tensors, requests, hooks, timed, raw] =
            lengths;
        self.commands.truncate(commands);
        self.touches.truncate(touches);
        self.dependencies.truncate(dependencies);
        self.kernels.truncate(kernels);
        self.host_tensors.truncate(host_tensors);
        self.aftermath.requests.truncate(requests);
        self.aftermath.hooks.truncate(hooks);
        self.aftermath.timed.truncate(timed);
        self.aftermath.raw.truncate(raw);
    }
}
