//! Recorded work, as the scheduler takes it.

use std::{any::Any, sync::Arc};

use super::readback::Destination;
use crate::{
    backend::{Command, CommandList, NativeCommands, Queue, QueueIndex, RunOptions},
    compute::tensor::{Storage, UsageGuard},
    error::{Error, Result},
};

/// What one system has recorded. It runs once, as a part of its frame's work.
pub(in crate::compute) struct FrameWork {
    pub commands: Vec<Command>,
    pub completion: CompletionActions,
    /// In the order in which they were recorded.
    pub uses: Vec<TensorUse>,
    pub user_data: Vec<UserData>,
}

/// A value of the caller's, which comes back with the results of the work that it was given with.
pub(crate) type UserData = Box<dyn Any + Send + Sync>;

/// One use of a tensor in a [`FrameWork`].
pub(in crate::compute) struct TensorUse {
    pub guard: UsageGuard,
    /// The tensor's generation when the use was recorded.
    pub generation: u64,
    /// The id of the memory that the commands were given.
    pub memory: u64,
    /// The index of the first command that needs the tensor.
    pub first_command: usize,
    /// The index of the download that it serves, if it is one.
    pub download: Option<usize>,
}

/// What a sequence has recorded. It runs any number of times.
pub(in crate::compute) struct ReplayWork {
    pub list: Arc<CommandList>,
    pub completion: CompletionActions,
    /// Each tensor once, in order of id.
    pub tensors: Vec<TensorDependency>,
    pub requested_queue: Queue,
    /// The nearest queue to that which can run it.
    pub queue_index: QueueIndex,
    /// Whether the renderer binds any of the tensors.
    pub uses_shared_memory: bool,
}

/// A tensor that a [`ReplayWork`] was recorded for.
pub(in crate::compute) struct TensorDependency {
    pub storage: Arc<Storage>,
    /// The tensor's generation when the work was recorded.
    pub generation: u64,
    /// Whether commands use it. If not, only its length matters.
    pub is_used: bool,
    pub writes: bool,
}

impl ReplayWork {
    /// The tensors that its commands use.
    pub fn used_tensors(&self) -> impl Iterator<Item = &TensorDependency> {
        self.tensors.iter().filter(|tensor| tensor.is_used)
    }

    /// Whether a tensor has been resized or moved, so that the work must be recorded again.
    pub fn has_outdated_tensor(&self) -> bool {
        self.tensors.iter().any(|tensor| tensor.storage.generation() != tensor.generation)
    }
}

/// How one evaluation of a [`ReplayWork`] runs, and who completes it.
#[derive(Clone, Copy, Default)]
pub(in crate::compute) struct EvalOptions {
    pub run: RunOptions,
    /// Whether the plugin completes it, as it does a frame's work. Otherwise the scheduler does.
    pub is_delivered: bool,
}

/// What the host does once the GPU has finished a recording.
#[derive(Clone, Default)]
pub(in crate::compute) struct CompletionActions {
    /// By the index that download commands carry.
    pub downloads: Vec<Destination>,
    pub hooks: Vec<Arc<dyn Hooks>>,
    /// The label of each timed operation. Each has a timestamp before it and one after it.
    pub timed: Vec<String>,
    /// Held so that the user's closures are dropped outside the back end's locks.
    pub native: Vec<NativeCommands>,
    /// Why an operation was left out.
    pub failure: Option<Error>,
}

/// The part of an `Operation` that runs on the host.
pub(in crate::compute) trait Hooks: Send + Sync {
    fn run_before(&self) -> Result<()>;

    fn run_after(&self, outcome: Result<(), &Error>);

    /// The operation's label.
    fn name(&self) -> String;
}
