//! Work that is recorded once and evaluated any number of times.

use std::{fmt, sync::Arc};

use super::{
    operation::{Operation, SharedOperation},
    replay::{Replay, ReplayRecording},
    shorthand::shorthands,
};
use crate::{
    backend::{Clock, Queue, RunOptions},
    compute::{
        manager::Manager,
        submit::{EvalOptions, Evaluation, Hooks},
        tensor::Storage,
    },
    error::{Error, Result},
};

/// More recordings in a row than this mean that the sequence itself is what changes its tensors.
const MOST_RECORDINGS: usize = 100;

/// A list of operations that runs on the GPU as if in the order recorded.
///
/// Evaluating it again replays the same commands. In a system, use a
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
#[doc(alias("command_buffer", "command_list"))]
pub struct Sequence {
    operations: Vec<Entry>,
    is_timed: bool,
    is_repeated: bool,
    queue: Queue,
    stage: Stage,
    gpu: Manager,
}

struct Entry {
    operation: Arc<dyn SharedOperation>,
    /// Whether it may have hooks. The built-in operations have none.
    has_hooks: bool,
}

enum Stage {
    /// Holds all the operations, and can take more.
    Open(Box<ReplayRecording>),
    Finished(Arc<Replay>),
    /// The operations must be recorded again.
    Stale,
}

impl Manager {
    /// Makes an empty sequence.
    pub fn sequence(&self) -> Sequence {
        Sequence {
            operations: Vec::new(),
            is_timed: false,
            is_repeated: false,
            queue: Queue::Main,
            stage: Stage::Stale,
            gpu: self.clone(),
        }
    }
}

impl Sequence {
    shorthands!();

    /// Runs on `queue`, or on the nearest that the device has and that can do the work.
    /// [`Evaluation::queue`] says which that is.
    ///
    /// Order is derived across queues as it is within one. Work that shares no tensor with other
    /// work never waits for it, unless it is behind it on one queue.
    ///
    /// ```
    /// # use bevy_kompute::prelude::*;
    /// # let gpu = Manager::new()?;
    /// let values = gpu.zeros::<u32>(3)?;
    /// gpu.sequence().on(Queue::Compute(0)).fill(&values, 7)?.eval_async()?;
    /// gpu.sequence().on(Queue::Transfer(0)).download(&values)?.eval()?;
    /// assert_eq!(*values.read()?, [7; 3]);
    /// # Ok::<(), bevy_kompute::Error>(())
    /// ```
    pub fn on(&mut self, queue: Queue) -> &mut Self {
        if std::mem::replace(&mut self.queue, queue) != queue {
            self.stage = Stage::Stale;
        }
        self
    }

    /// Measures the GPU time of each operation, for [`Evaluation::timings`]. Timed operations do
    /// not overlap, so the whole may take longer.
    ///
    /// # Errors
    ///
    /// If the queue has no timestamps.
    pub fn timed(&mut self) -> Result<&mut Self> {
        ReplayRecording::new(self.gpu.scheduler(), Queue::Main)
            .recorder(&self.gpu)
            .start_timing()?;
        (self.is_timed, self.stage) = (true, Stage::Stale);
        Ok(self)
    }

    /// Runs the operations, and blocks until their downloads have arrived.
    ///
    /// # Errors
    ///
    /// As for [`eval_async`](Self::eval_async), if the work fails on the GPU, and if that
    /// [cannot be waited for](Manager::can_wait).
    pub fn eval(&mut self) -> Result<()> {
        self.gpu.scheduler().check_wait()?;
        let run = RunOptions { is_blocking: true, ..RunOptions::default() };
        self.start(EvalOptions { run, is_delivered: false })?.wait()
    }

    /// Starts the operations, and returns at once. Any number of evaluations may be in flight, and
    /// they run as if in the order in which they were started.
    ///
    /// # Errors
    ///
    /// If a before-hook fails, a resize or a reload has made an operation invalid, or resizes outdate
    /// 100 recordings in a row. Nothing has run then. A lost device is no mistake of the caller's, so
    /// it shows in the evaluation's outcome.
    pub fn eval_async(&mut self) -> Result<Evaluation> {
        self.start(EvalOptions::default())
    }

    /// Readies it for evaluations of many iterations.
    pub(crate) fn repeated(self) -> Self {
        Self { is_repeated: true, stage: Stage::Stale, ..self }
    }

    /// Starts the operations `iterations` times as one evaluation, which the plugin completes. Its
    /// whole time is measured.
    pub(crate) fn eval_delivered(
        &mut self,
        iterations: u32,
        use_timestamps: bool,
    ) -> Result<Evaluation> {
        let clock = Some(if use_timestamps { Clock::Timestamps } else { Clock::Host });
        let run = RunOptions { is_blocking: false, clock, iterations };
        self.start(EvalOptions { run, is_delivered: true })
    }

    /// The tensors that the operations use, each with whether they write it, or `None` if they give
    /// the GPU nothing to do.
    pub(crate) fn footprint(&mut self) -> Result<Option<Vec<(Arc<Storage>, bool)>>> {
        let work = &self.replay()?.work;
        let used = work.used_tensors().map(|used| (used.storage.clone(), used.writes));
        Ok((!work.list.is_empty()).then(|| used.collect()))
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
        let entry = Entry { operation: Arc::new(operation), has_hooks };
        let mut recording = self.take_recording()?;
        let result = entry.record(&self.gpu, &mut recording);
        self.stage = Stage::Open(recording);
        result.map(|()| self.operations.push(entry))
    }

    /// A recording of all the operations.
    fn take_recording(&mut self) -> Result<Box<ReplayRecording>> {
        let scheduler = self.gpu.scheduler();
        if let Stage::Open(open) = std::mem::replace(&mut self.stage, Stage::Stale)
            && Arc::ptr_eq(&open.recording.scheduler, &scheduler)
        {
            return Ok(open);
        }
        let mut new = Box::new(ReplayRecording::new(scheduler, self.queue));
        (new.recording.is_timed, new.recording.is_repeated) = (self.is_timed, self.is_repeated);
        self.operations.iter().try_for_each(|entry| entry.record(&self.gpu, &mut new))?;
        Ok(new)
    }

    /// Records again for as long as what was recorded is out of date. Another thread may outdate the
    /// result at once, which only [`Evaluation::start`] can rule out.
    fn replay(&mut self) -> Result<Arc<Replay>> {
        for _ in 0..MOST_RECORDINGS {
            if let Stage::Finished(replay) = &self.stage
                && replay.is_current(&self.gpu)
            {
                return Ok(replay.clone());
            }
            let replay = self.take_recording()?.finish(&self.gpu, self.queue)?;
            self.stage = Stage::Finished(Arc::new(replay));
        }
        Err(always_outdated())
    }

    fn start(&mut self, options: EvalOptions) -> Result<Evaluation> {
        let _span = bevy::log::info_span!("kompute_evaluate").entered();
        let is_within_operation = !self.gpu.context().commit_this_threads_work();
        // A before-hook that resizes a tensor causes a new recording, whose inner operations are new
        // too. These are the hooks that have run.
        let mut prepared: Vec<Arc<dyn Hooks>> = Vec::new();
        for _ in 0..MOST_RECORDINGS {
            let (replay, known) = (self.replay()?, prepared.len());
            let Replay { scheduler, work, .. } = &*replay;
            if known == 0
                && let Err(error) = replay.check_nothing_lost()
            {
                return Ok(Evaluation::failed(scheduler, work.queue_index, error));
            }
            if is_within_operation {
                replay.check_overtakes_nothing()?;
            }
            for hooks in &work.completion.hooks {
                if !prepared[..known].iter().any(|old| Arc::ptr_eq(old, hooks)) {
                    hooks.run_before()?;
                    prepared.push(hooks.clone());
                }
            }
            if prepared.len() > known && !replay.is_current(&self.gpu) {
                continue;
            }
            if let Some(evaluation) = Evaluation::start(scheduler, work, options)? {
                return Ok(evaluation);
            }
        }
        Err(always_outdated())
    }
}

fn always_outdated() -> Error {
    Error::custom(
        "a tensor of this sequence is resized each time that the sequence is recorded: have its \
         operations, their before-hooks and any other thread agree on one length",
    )
}

impl Entry {
    fn record(&self, gpu: &Manager, recording: &mut ReplayRecording) -> Result<()> {
        let mut recorder = recording.recorder(gpu);
        if self.has_hooks {
            recorder.add_keeping_hooks(self.operation.clone())
        } else {
            recorder.add_without_hooks(&*self.operation)
        }
    }
}

impl fmt::Debug for Sequence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.operations.iter().map(|entry| entry.operation.label()).collect();
        f.debug_tuple("Sequence").field(&names).finish()
    }
}
