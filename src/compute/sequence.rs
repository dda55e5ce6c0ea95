//! Work that is recorded once and evaluated any number of times.

use std::{fmt, sync::Arc};

use super::{
    Algorithm, Evaluation, Manager, Mode, OpenRecording, Operation, Recorder, Recording, Timing,
    algorithm::Kernel,
    recording::{Aftermath, Dependency},
    shorthands,
};
use crate::{Result, backend::vulkan::Program};

/// A list of operations that runs on the GPU as if in the order recorded.
///
/// Evaluating it again replays the same Vulkan commands. In a system, use a
/// [`FrameSequence`](crate::FrameSequence) instead, or keep one of these in a component and call
/// [`eval_async`](Self::eval_async).
///
/// ```
/// # use bevy_kompute::{ops::Multiply, prelude::*};
/// let gpu = Manager::new()?;
/// let (values, twos) = (gpu.tensor(&[1.0_f32, 3.0])?, gpu.tensor(&[2.0; 2])?);
/// let mut double = gpu.sequence();
/// double.record(Multiply::new(&values, &twos, &values))?.download(&values)?;
/// double.eval()?;
/// double.eval_async()?.wait()?;
/// assert_eq!(*values.read()?, [4.0, 12.0]);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
pub struct Sequence {
    /// Each with whether it may have hooks.
    operations: Vec<(Arc<dyn Operation>, bool)>,
    is_timed: bool,
    stage: Stage,
    last: Option<Evaluation>,
    gpu: Manager,
}

enum Stage {
    /// Holds all the operations, and can take more.
    Open(Box<Recording>),
    Compiled(Compiled),
    /// The operations must be recorded again.
    Stale,
}

/// A finished recording.
pub(super) struct Compiled {
    pub program: Arc<Program>,
    pub aftermath: Aftermath,
    /// Each tensor once, in order of id.
    pub dependencies: Vec<Dependency>,
    pub uses_shared_memory: bool,
    kernels: Vec<(Algorithm, Arc<Kernel>)>,
}

impl Compiled {
    fn new(recording: Recording) -> Self {
        let Recording { commands, aftermath, mut dependencies, mut kernels, .. } = recording;
        dependencies.sort_by_key(|dependency| dependency.storage.id());
        // The first is kept, whose generation is the oldest.
        dependencies.dedup_by(|later, first| {
            let is_same = Arc::ptr_eq(&later.storage, &first.storage);
            first.is_used |= is_same && later.is_used;
            first.writes |= is_same && later.writes;
            is_same
        });
        kernels.sort_by_key(|(algorithm, kernel)| (algorithm.id(), Arc::as_ptr(kernel)));
        kernels.dedup_by_key(|(algorithm, kernel)| (algorithm.id(), Arc::as_ptr(kernel)));
        let uses_shared_memory = dependencies.iter().any(|used| used.storage.has_been_shared());
        Self {
            program: Program::new(commands),
            aftermath,
            dependencies,
            uses_shared_memory,
            kernels,
        }
    }

    pub fn has_resized_tensor(&self) -> bool {
        self.dependencies.iter().any(|known| known.storage.generation() != known.generation)
    }

    fn is_current(&self) -> bool {
        let is_current =
            |(algorithm, kernel): &(Algorithm, _)| Arc::ptr_eq(&algorithm.kernel(), kernel);
        self.kernels.iter().all(is_current) && !self.has_resized_tensor()
    }
}

impl Sequence {
    pub(super) fn new(gpu: Manager) -> Self {
        Self { operations: Vec::new(), is_timed: false, stage: Stage::Stale, last: None, gpu }
    }

    shorthands!();

    /// Measures the GPU time of each operation, for [`timings`](Self::timings). Timed operations do
    /// not overlap, so the whole may take longer.
    ///
    /// # Errors
    ///
    /// If the queue has no timestamps.
    pub fn timed(&mut self) -> Result<&mut Self> {
        Recorder::new(&self.gpu, &mut Recording::new(Mode::Replay)).start_timing()?;
        (self.is_timed, self.stage) = (true, Stage::Stale);
        Ok(self)
    }

    /// The time of each operation in the latest evaluation, if that was timed and has succeeded.
    pub fn timings(&self) -> &[Timing] {
        self.last.as_ref().map_or(&[], Evaluation::timings)
    }

    /// Runs the operations, and blocks until their downloads have arrived.
    ///
    /// # Errors
    ///
    /// As for [`eval_async`](Self::eval_async), and if the work fails on the GPU.
    pub fn eval(&mut self) -> Result<()> {
        self.start(true)?.wait()
    }

    /// Starts the operations, and returns at once. Any number of evaluations may be in flight, and
    /// they run as if in the order in which they were started.
    ///
    /// # Errors
    ///
    /// If a before-hook fails, the device is lost, or a resize or a reload has made an operation
    /// invalid. Nothing has run then.
    pub fn eval_async(&mut self) -> Result<Evaluation> {
        self.start(false).cloned()
    }

    /// The number of operations.
    pub fn len(&self) -> usize {
        self.operations.len()
    }

    /// Whether it has no operations.
    pub fn is_empty(&self) -> bool {
        self.operations.is_empty()
    }

    /// Forgets the operations. Evaluations in flight go on.
    pub fn clear(&mut self) -> &mut Self {
        self.operations.clear();
        self.stage = Stage::Stale;
        self
    }

    fn add(&mut self, operation: impl Operation, has_hooks: bool) -> Result<()> {
        let entry: (Arc<dyn Operation>, _) = (Arc::new(operation), has_hooks);
        let mut recording = self.take_recording()?;
        let result = record(&self.gpu, &mut recording, &entry);
        self.stage = Stage::Open(recording);
        result.map(|()| self.operations.push(entry))
    }

    /// A recording of all the operations.
    fn take_recording(&mut self) -> Result<Box<Recording>> {
        if let Stage::Open(recording) = std::mem::replace(&mut self.stage, Stage::Stale) {
            return Ok(recording);
        }
        let mut recording = Box::new(Recording::new(Mode::Replay));
        recording.is_timed = self.is_timed;
        self.operations.iter().try_for_each(|entry| record(&self.gpu, &mut recording, entry))?;
        Ok(recording)
    }

    /// Records again for as long as what was recorded is out of date.
    fn compiled(&mut self) -> Result<&Compiled> {
        /// More rounds than this mean that recording itself is what changes the tensors.
        const ROUNDS: usize = 100;
        for _ in 0..ROUNDS {
            if matches!(&self.stage, Stage::Compiled(compiled) if compiled.is_current()) {
                break;
            }
            let mut recording = self.take_recording()?;
            Recorder::new(&self.gpu, &mut recording).finish()?;
            self.stage = Stage::Compiled(Compiled::new(*recording));
        }
        match &self.stage {
            Stage::Compiled(compiled) if compiled.is_current() => Ok(compiled),
            _ => Err(crate::Error::custom(
                "a tensor of this sequence is resized each time that the sequence is recorded: \
                 give each use of it within a sequence the same length",
            )),
        }
    }

    fn start(&mut self, blocking: bool) -> Result<&Evaluation> {
        self.gpu.backend().alive()?;
        OpenRecording::commit_on_this_thread();
        let scheduler = self.gpu.scheduler().clone();
        self.compiled()?.aftermath.hooks.iter().try_for_each(|hook| hook.before())?;
        let ticket = loop {
            if let Some(ticket) = scheduler.start(self.compiled()?, blocking)? {
                break ticket;
            }
        };
        Ok(self.last.insert(Evaluation { ticket, scheduler }))
    }
}

fn record(
    gpu: &Manager,
    recording: &mut Recording,
    (operation, has_hooks): &(Arc<dyn Operation>, bool),
) -> Result<()> {
    let mut recorder = Recorder::new(gpu, recording);
    if *has_hooks {
        recorder.add_shared(operation.clone())
    } else {
        recorder.add_plain(&**operation)
    }
}

impl fmt::Debug for Sequence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.operations.iter().map(|(operation, _)| operation.name()).collect();
        f.debug_tuple("Sequence").field(&names).finish()
    }
}
