//! Compiles an operation's kernels in the background, so that no frame waits for them.

use std::sync::{Arc, OnceLock};

use super::{operation::Operation, recorder::Recorder};
use crate::{backend::Queue, compute::manager::Manager, error::Result, platform::Task};

/// An operation that records nothing until its kernels are compiled. A [`Job`](crate::Job) counts no
/// steps meanwhile.
///
/// An operation compiles its kernels when it is first recorded. So a task in the manager's compile
/// pool records it once, into a sequence that is never run. Operations that ask for the same
/// [shared algorithms](Manager::shared_algorithm) share one compile of each.
pub(crate) struct Precompiled<O> {
    gpu: Manager,
    /// Where it will run. Each queue has its own scratch memory, which the task makes too.
    queue: Queue,
    operation: Arc<O>,
    task: OnceLock<Task<()>>,
}

impl<O: Operation> Precompiled<O> {
    pub fn new(gpu: &Manager, queue: Queue, operation: O) -> Self {
        Self { gpu: gpu.clone(), queue, operation: operation.into(), task: OnceLock::new() }
    }

    /// Whether the kernels are compiled. The first call starts that.
    pub fn is_ready(&self) -> bool {
        self.task().is_finished()
    }

    fn task(&self) -> &Task<()> {
        self.task.get_or_init(|| {
            let (mut sequence, operation) = (self.gpu.sequence(), self.operation.clone());
            sequence.on(self.queue);
            // What fails here fails again when it is recorded for real, and is reported there.
            self.gpu.compile_pool().spawn(move || _ = sequence.record(operation))
        })
    }
}

impl<O: Operation> Operation for Precompiled<O> {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        if self.is_ready() {
            recorder.record(self.operation.clone())?;
        } else {
            recorder.tracker.depend_on_task(self.task());
        }
        Ok(())
    }

    fn label(&self) -> String {
        self.operation.label()
    }
}
