//! Long work that runs a little in each frame.

mod budget;
mod snapshot;
mod steps;
mod systems;

use std::{collections::VecDeque, fmt, sync::Arc, time::Duration};

use bevy::prelude::*;
use budget::StepBudget;
use snapshot::Snapshots;
use steps::FrameSteps;
pub(super) use systems::collect;

use super::sets::KomputeSystems;
use crate::{
    backend::Queue,
    compute::{Dispatch, Manager, Operation, Sequence},
    error::{Error, Result},
};

pub(crate) struct JobPlugin;

impl Plugin for JobPlugin {
    fn build(&self, app: &mut App) {
        let systems = (systems::wait_for_late_steps, systems::start).chain();
        app.init_resource::<JobBudget>()
            .register_type::<JobBudget>()
            .add_systems(Last, systems.in_set(KomputeSystems::Jobs));
    }
}

/// A step that is repeated over many frames, as often in each as the [`JobBudget`] allows.
///
/// It runs on a compute queue where there is one. Despawning it cancels it.
///
/// Its results come as *snapshots*: all the tensors that the step writes are downloaded between two
/// steps, and arrive together with a [`JobSnapshot`]. After the loss of the device it goes on from
/// the last snapshot.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::prelude::*;
/// fn erode(mut commands: Commands, gpu: Res<Manager>, land: Single<(Entity, &Algorithm, &Tensor<f32>)>) -> Result {
///     let (entity, rain, heights) = *land;
///     commands.entity(entity).insert(Job::new(&gpu, rain.bind("heights", heights))?.steps(100_000));
///     Ok(())
/// }
///
/// fn report(job: Single<&Job, Changed<Job>>) {
///     info!("{} steps are done", job.steps_done());
/// }
/// ```
#[doc(alias("async_compute", "time_slicing"))]
#[derive(Component)]
#[component(on_discard = systems::cancel_on_removal)]
#[must_use = "a job does nothing until it is spawned"]
pub struct Job {
    gpu: Manager,
    /// The step, or the latest slices.
    sequence: Sequence,
    sliced: Option<Dispatch>,
    label: String,
    queue: Queue,
    priority: u32,
    max_steps_per_frame: u32,
    state: JobState,
    /// Whether its end has been announced.
    has_ended: bool,
    total: Option<u64>,
    done: u64,
    in_flight: VecDeque<FrameSteps>,
    queue_used: Option<Queue>,
    snapshots: Snapshots,
    budget: StepBudget,
}

/// Where a [`Job`] stands.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum JobState {
    /// It takes steps.
    Running,
    /// It starts no steps until it is resumed.
    Paused,
    /// All its steps are done, and their snapshot has arrived.
    Finished,
    /// It was cancelled, despawned or replaced.
    Cancelled,
    /// A step could not be recorded or run.
    Failed(Error),
}

/// The GPU time that all [`Job`]s share.
#[derive(Resource, Clone, Copy, Debug, PartialEq, Eq, Reflect)]
#[type_path = "bevy_kompute::ecs::job"]
#[reflect(Resource, Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct JobBudget {
    /// How much they may take in a frame. The default is 4 ms. With zero, none runs.
    pub per_frame: Duration,
    /// Whether steps are timed by the queue's timestamps, where it has them. Otherwise the host's
    /// clock is used, which is coarser.
    pub use_timestamps: bool,
}

impl JobBudget {
    /// A budget of this much GPU time in each frame.
    pub fn new(per_frame: Duration) -> Self {
        Self { per_frame, use_timestamps: true }
    }
}

impl Default for JobBudget {
    fn default() -> Self {
        Self::new(Duration::from_millis(4))
    }
}

/// Triggered when a snapshot of a [`Job`] has arrived in the host copies of its tensors.
#[derive(EntityEvent, Clone, Debug)]
#[non_exhaustive]
pub struct JobSnapshot {
    /// The entity that has the job.
    pub entity: Entity,
    /// How many steps it shows.
    pub steps: u64,
}

/// Triggered once when a [`Job`] has finished, failed or been cancelled.
#[derive(EntityEvent, Clone, Debug)]
#[non_exhaustive]
pub struct JobEnded {
    /// The entity that had the job. It may have been despawned.
    pub entity: Entity,
    /// How it ended.
    pub state: JobState,
}

impl Job {
    /// The most steps of one job in one frame.
    pub const MAX_STEPS_PER_FRAME: u32 = 1 << 14;

    /// Repeats `step` for ever, or [so many times](Self::steps). It is recorded once and replayed,
    /// so whatever differs between steps must be in tensors. Its hooks run once in a frame.
    ///
    /// A step that gives the GPU nothing to do, as for an empty tensor, is not counted.
    ///
    /// # Errors
    ///
    /// If the step fails to record.
    pub fn new(gpu: &Manager, step: impl Operation) -> Result<Self> {
        let (queue, label, mut sequence) =
            (Queue::Compute(0), step.label(), gpu.sequence().repeated());
        sequence.on(queue).record(step)?;
        Ok(Self {
            gpu: gpu.clone(),
            sequence,
            sliced: None,
            label,
            queue,
            priority: 1,
            max_steps_per_frame: Self::MAX_STEPS_PER_FRAME,
            state: JobState::Running,
            has_ended: false,
            total: None,
            done: 0,
            in_flight: VecDeque::new(),
            queue_used: None,
            snapshots: Snapshots::new(gpu),
            budget: StepBudget::default(),
        })
    }

    /// Runs a dispatch that is too large for one frame, in [slices](Dispatch::slices), which are its
    /// steps. If the dispatch's size changes meanwhile, the job fails.
    ///
    /// # Errors
    ///
    /// If the dispatch fails to record, or cannot be sliced.
    pub fn sliced(gpu: &Manager, dispatch: Dispatch) -> Result<Self> {
        let count = dispatch.most_slices()?;
        let job = Self::new(gpu, dispatch.clone().slices(0..1, 1))?;
        Ok(Self { sliced: Some(dispatch), total: Some(count), ..job })
    }

    /// Ends after this many steps.
    pub fn steps(mut self, steps: u64) -> Self {
        self.set_steps(Some(steps));
        self
    }

    /// Sets its share of the budget, relative to the other jobs'. The default and the least is 1.
    pub fn priority(mut self, priority: u32) -> Self {
        self.set_priority(priority);
        self
    }

    /// Takes no more steps in a frame than this, however cheap they are. The least is 1.
    pub fn max_steps_per_frame(mut self, steps: u32) -> Self {
        self.max_steps_per_frame = steps.clamp(1, Self::MAX_STEPS_PER_FRAME);
        self
    }

    /// Runs on this queue, as for [`Sequence::on`].
    pub fn on(mut self, queue: Queue) -> Self {
        self.queue = queue;
        self
    }

    /// Sets the name in [`GpuTimed`](crate::GpuTimed) and in errors, which is otherwise the step's.
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.label = label.into();
        self
    }

    /// Runs `operation` before each snapshot, to measure or sum up the steps so far.
    pub fn before_snapshot(mut self, operation: impl Operation) -> Self {
        self.snapshots.operation = Some(Arc::new(operation));
        self
    }

    /// Takes a snapshot no more often than this. By default it takes one in each frame, unless that
    /// would use much of its budget. A job that pauses or ends always takes one.
    pub fn snapshot_every(mut self, interval: Duration) -> Self {
        self.snapshots.interval = Some(interval);
        self
    }

    /// Changes after how many steps in all it ends, or with `None` makes it go on for ever. A finished
    /// job runs again if that leaves it steps to do. A sliced job keeps its number.
    pub fn set_steps(&mut self, steps: Option<u64>) {
        if self.sliced.is_none() {
            self.total = steps;
            if matches!(self.state, JobState::Finished) && steps.is_none_or(|all| all > self.done) {
                (self.state, self.has_ended) = (JobState::Running, false);
            }
        }
    }

    /// Changes its [priority](Self::priority).
    pub fn set_priority(&mut self, priority: u32) {
        self.priority = priority.max(1);
    }

    /// Starts no more steps until it is resumed. Those on the GPU still end.
    pub fn pause(&mut self) {
        if matches!(self.state, JobState::Running) {
            self.state = JobState::Paused;
        }
    }

    /// Undoes a pause.
    pub fn resume(&mut self) {
        if matches!(self.state, JobState::Paused) {
            self.state = JobState::Running;
        }
    }

    /// Stops for good. [`JobEnded`] follows, with a snapshot of the steps that had been started.
    pub fn cancel(&mut self) {
        if matches!(self.state, JobState::Running | JobState::Paused) {
            self.state = JobState::Cancelled;
        }
    }

    /// Where it stands.
    pub fn state(&self) -> &JobState {
        &self.state
    }

    /// The steps that the GPU has finished. It falls back to the last snapshot's if the device is lost.
    pub fn steps_done(&self) -> u64 {
        self.done
    }

    /// The share of its steps that are done, from 0 to 1, or `None` if it goes on for ever.
    pub fn progress(&self) -> Option<f32> {
        self.total
            .map(|all| if self.done >= all { 1.0 } else { (self.done as f64 / all as f64) as f32 })
    }

    /// The queue that its latest steps ran on, or `None` before the first.
    pub fn queue(&self) -> Option<Queue> {
        self.queue_used
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job")
            .field("label", &self.label)
            .field("state", &self.state)
            .field("steps_done", &self.done)
            .field("steps", &self.total)
            .finish()
    }
}
