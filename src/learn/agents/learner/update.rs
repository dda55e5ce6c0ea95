//! The two ways to run an update's gradient steps: at once, or as a job within the frame budget.

use std::time::Duration;

use bevy::prelude::{EntityCommands, Mut};

use super::gradient_step::GradientStep;
use crate::{
    compute::{Manager, Sequence},
    ecs::{Job, JobState},
    error::{Error, Result},
    learn::agents::stats::UpdateKind,
};

/// When an update runs at once, up to this many of its steps share a submit.
const MAX_STEPS_PER_SUBMIT: u32 = 32;

/// A number of gradient steps, after which the agents get the new weights.
#[derive(Clone, Copy)]
pub(in crate::learn::agents) struct Update {
    pub kind: UpdateKind,
    pub steps: u32,
}

/// Runs the updates of one kind.
pub(super) struct UpdateRunner {
    step: GradientStep,
    /// As many copies of the step as share a submit.
    steps: Sequence,
    download: Sequence,
}

impl UpdateRunner {
    pub fn new(gpu: &Manager, step: GradientStep) -> Result<Self> {
        Ok(Self { download: step.download(gpu)?, steps: gpu.sequence(), step })
    }

    pub fn step(&self) -> &GradientStep {
        &self.step
    }

    /// Takes `steps` steps, and blocks until their results have been downloaded.
    pub fn run_blocking(&mut self, steps: u32) -> Result<()> {
        let per_submit =
            (1..=MAX_STEPS_PER_SUBMIT).rev().find(|&it| steps.is_multiple_of(it)).unwrap_or(1);
        if self.steps.len() != per_submit as usize {
            self.steps.clear();
            (0..per_submit).try_for_each(|_| self.steps.record(self.step.clone()).map(drop))?;
        }
        (0..steps / per_submit).try_for_each(|_| self.steps.eval())?;
        self.download.eval()
    }

    /// A job that takes steps. It takes only the snapshot at its end, which downloads the results.
    pub fn job(&self, gpu: &Manager) -> Result<Job> {
        Ok(Job::new(gpu, self.step.clone())?.snapshot_every(Duration::MAX))
    }
}

/// How an update that ran as a job has ended.
pub(in crate::learn::agents) enum UpdateOutcome {
    Finished(Update),
    Failed(Error),
    /// The game has cancelled, removed or shortened the job.
    Cancelled,
}

/// Follows the [`Job`] on the policy's entity.
#[derive(Default)]
pub(super) struct UpdateJob {
    /// The kind of step that the entity's job takes, if it has one that can be used again.
    kind: Option<UpdateKind>,
    /// Whether the entity still has the job of an update that was abandoned.
    is_stale: bool,
    /// The update that is under way, with the job's count of steps at its end.
    running: Option<(Update, u64)>,
}

impl UpdateJob {
    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// Has the entity's `job` run the update if it can, since that job has measured what a step costs.
    /// Otherwise it inserts a new one.
    pub fn start(
        &mut self,
        update: Update,
        job: Option<Mut<Job>>,
        mut entity: EntityCommands,
        new_job: impl FnOnce() -> Result<Job>,
    ) -> Result<()> {
        let is_reusable = |job: &Mut<Job>| {
            self.kind == Some(update.kind) && matches!(job.state(), JobState::Finished)
        };
        let mut end = update.steps.into();
        match job.filter(is_reusable) {
            Some(mut job) => {
                end += job.steps_done();
                job.set_steps(Some(end));
            }
            None => _ = entity.try_insert(new_job()?.steps(end)),
        }
        (self.kind, self.running) = (Some(update.kind), Some((update, end)));
        Ok(())
    }

    /// Returns `None` if no update is under way, or it goes on.
    pub fn poll(&mut self, job: Option<&Job>) -> Option<UpdateOutcome> {
        let (update, end) = self.running?;
        match job.map(|job| (job.state(), job.steps_done())) {
            Some((JobState::Running | JobState::Paused, _)) => None,
            Some((JobState::Finished, done)) if done >= end => {
                self.running = None;
                Some(UpdateOutcome::Finished(update))
            }
            Some((JobState::Failed(error), _)) => Some(UpdateOutcome::Failed(error.clone())),
            _ => Some(UpdateOutcome::Cancelled),
        }
    }

    pub fn abandon(&mut self) {
        self.is_stale |= self.kind.take().is_some();
        self.running = None;
    }

    /// Whether the entity's job must be removed. It returns `true` once for each such job.
    pub fn take_stale(&mut self) -> bool {
        std::mem::take(&mut self.is_stale)
    }
}
