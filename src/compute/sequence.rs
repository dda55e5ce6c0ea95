//! Work that is recorded once and evaluated any number of times.

use std::{fmt, sync::Arc};

use super::{
    Algorithm, Evaluation, Manager, Mode, OpenRecording, Operation, Recorder, Recording, Storage,
    Ticket,
    algorithm::Kernel,
    recording::{Aftermath, Dependency},
    scheduler::{Course, Scheduler},
    shorthands,
};
use crate::{
    Error, Queue, Result,
    backend::{Clock, MAIN, Manner, Program},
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
pub struct Sequence {
    /// Each with whether it may have hooks.
    operations: Vec<(Arc<dyn Operation>, bool)>,
    is_timed: bool,
    is_repeated: bool,
    queue: Queue,
    stage: Stage,
    gpu: Manager,
}

enum Stage {
    /// Holds all the operations, and can take more.
    Open(Box<Recording>),
    Compiled(Arc<Compiled>),
    /// The operations must be recorded again.
    Stale,
}

/// A finished recording.
pub(super) struct Compiled {
    scheduler: Arc<Scheduler>,
    /// The queue that was asked for.
    pub wish: Queue,
    pub lane: usize,
    pub program: Arc<Program>,
    pub aftermath: Aftermath,
    /// Each tensor once, in order of id.
    pub dependencies: Vec<Dependency>,
    pub uses_shared_memory: bool,
    kernels: Vec<(Algorithm, Arc<Kernel>)>,
}

impl Compiled {
    fn new(recording: Recording, wish: Queue) -> Self {
        let Recording { scheduler, commands, aftermath, mut dependencies, mut kernels, .. } =
            recording;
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
            lane: scheduler.device.lane_for(wish, &commands),
            scheduler,
            wish,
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

    fn is_current(&self, gpu: &Manager) -> bool {
        let is_current =
            |(algorithm, kernel): &(Algorithm, _)| Arc::ptr_eq(&algorithm.kernel(), kernel);
        self.kernels.iter().all(is_current)
            && !self.has_resized_tensor()
            && Arc::ptr_eq(&self.scheduler, &gpu.scheduler())
    }

    /// A system's work has no place in the order while one of its operations is halfway through.
    fn check_overtakes_nothing(&self) -> Result<()> {
        let mut used = self.dependencies.iter().filter(|known| known.is_used);
        used.find(|known| known.storage.has_open_lease()).map_or(Ok(()), |known| {
            Err(Error::custom(format!(
                "a sequence that is evaluated within an operation's `record` would overtake the \
                 system's earlier work on {}: give its operations to the recorder instead",
                known.storage.label
            )))
        })
    }

    /// Why no evaluation can succeed.
    fn doom(&self) -> Option<Error> {
        let is_read = |known: &&Dependency| known.is_used && !known.writes;
        let lost = self.dependencies.iter().filter(is_read).find(|known| known.storage.is_lost());
        let lost = lost.map(|known| Error::ContentsLost { tensor: known.storage.label.clone() });
        self.scheduler.device.alive().err().or(lost)
    }
}

impl Sequence {
    pub(super) fn new(gpu: Manager) -> Self {
        Self {
            operations: Vec::new(),
            is_timed: false,
            is_repeated: false,
            queue: Queue::Main,
            stage: Stage::Stale,
            gpu,
        }
    }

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
        Recorder::new(&self.gpu, &mut Recording::new(self.gpu.scheduler(), Mode::Replay, MAIN))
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
        let manner = Manner { is_blocking: true, ..Manner::default() };
        self.start(Course { manner, is_delivered: false })?.wait()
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
        self.start(Course::default())
    }

    /// Readies it for evaluations of many rounds.
    pub(crate) fn repeated(self) -> Self {
        Self { is_repeated: true, stage: Stage::Stale, ..self }
    }

    /// Starts `rounds` runs of the operations as one clocked evaluation, which a world delivers.
    pub(crate) fn eval_delivered(
        &mut self,
        rounds: u32,
        use_timestamps: bool,
    ) -> Result<Evaluation> {
        let clock = Some(if use_timestamps { Clock::Timestamps } else { Clock::Host });
        let manner = Manner { is_blocking: false, clock, rounds };
        self.start(Course { manner, is_delivered: true })
    }

    /// The tensors that the operations use, each with whether they write it, or `None` if they give
    /// the GPU nothing to do.
    pub(crate) fn footprint(&mut self) -> Result<Option<Vec<(Arc<Storage>, bool)>>> {
        let Compiled { program, dependencies, .. } = &*self.compiled()?;
        let used = dependencies.iter().filter(|known| known.is_used);
        Ok((!program.is_empty())
            .then(|| used.map(|known| (known.storage.clone(), known.writes)).collect()))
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
        let scheduler = self.gpu.scheduler();
        if let Stage::Open(recording) = std::mem::replace(&mut self.stage, Stage::Stale)
            && Arc::ptr_eq(&recording.scheduler, &scheduler)
        {
            return Ok(recording);
        }
        let lane = scheduler.device.lane_for(self.queue, &[]);
        let mut recording = Box::new(Recording::new(scheduler, Mode::Replay, lane));
        (recording.is_timed, recording.is_repeated) = (self.is_timed, self.is_repeated);
        self.operations.iter().try_for_each(|entry| record(&self.gpu, &mut recording, entry))?;
        Ok(recording)
    }

    /// Records again for as long as what was recorded is out of date. Another thread may outdate the
    /// result at once, which only [`Scheduler::start`] can rule out.
    fn compiled(&mut self) -> Result<Arc<Compiled>> {
        for _ in 0..MOST_RECORDINGS {
            if let Stage::Compiled(compiled) = &self.stage
                && compiled.is_current(&self.gpu)
            {
                return Ok(compiled.clone());
            }
            let mut recording = self.take_recording()?;
            Recorder::new(&self.gpu, &mut recording).finish()?;
            self.stage = Stage::Compiled(Arc::new(Compiled::new(*recording, self.queue)));
        }
        Err(never_settles())
    }

    fn start(&mut self, course: Course) -> Result<Evaluation> {
        let _span = bevy::log::info_span!("kompute_evaluate").entered();
        let is_within_operation = !OpenRecording::commit_on_this_thread();
        // A hook that resizes a tensor causes a new recording, whose inner operations are new too.
        let mut prepared: Vec<Arc<dyn Operation>> = Vec::new();
        for _ in 0..MOST_RECORDINGS {
            let (compiled, known) = (self.compiled()?, prepared.len());
            let evaluation = |ticket| Evaluation { ticket, scheduler: compiled.scheduler.clone() };
            if known == 0
                && let Some(error) = compiled.doom()
            {
                return Ok(evaluation(Ticket::failed(compiled.lane, error)));
            }
            if is_within_operation {
                compiled.check_overtakes_nothing()?;
            }
            for hook in &compiled.aftermath.hooks {
                if !prepared[..known].iter().any(|old| Arc::ptr_eq(old, hook)) {
                    hook.before()?;
                    prepared.push(hook.clone());
                }
            }
            if prepared.len() > known && !compiled.is_current(&self.gpu) {
                continue;
            }
            if let Some(ticket) = compiled.scheduler.start(&compiled, course)? {
                return Ok(evaluation(ticket));
            }
        }
        Err(never_settles())
    }
}

fn never_settles() -> Error {
    Error::custom(
        "a tensor of this sequence is resized each time that the sequence is recorded: have its \
         operations, their before-hooks and any other thread agree on one length",
    )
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
        let names: Vec<_> =
            self.operations.iter().map(|(operation, _)| operation.label()).collect();
        f.debug_tuple("Sequence").field(&names).finish()
    }
}
