//! Starts a job's steps for a frame, and takes note when they have ended.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    time::Duration,
};

use super::{Job, JobBudget, JobState, StepBudget};
use crate::{
    compute::{Evaluation, Manager},
    error::{Error, Result},
};

/// How many frames a job's steps can wait behind rendered frames where the GPU limits the frame
/// rate: one for pipelined rendering, three for a swapchain's images, and its own.
const LATENCY: u32 = 5;
/// With this many frames' steps in flight, a job starts more in every frame, even at that latency.
const MOST_IN_FLIGHT: f64 = LATENCY as f64 + 1.0;
/// A job that sees this many devices lost, and no snapshot between, may be the cause.
const MOST_DEVICE_LOSSES: u32 = 4;

/// What a job has started in one frame.
pub(super) struct FrameSteps {
    steps: Option<(u32, Evaluation)>,
    /// With the steps that it shows.
    snapshot: Option<(u64, Evaluation)>,
    /// In frames.
    age: u32,
}

impl FrameSteps {
    fn evaluations(&self) -> impl Iterator<Item = &Evaluation> {
        self.steps.iter().map(|(_, run)| run).chain(self.snapshot.iter().map(|(_, run)| run))
    }
}

/// What has come of a job's steps in flight.
#[derive(Default)]
pub(super) struct Collected {
    /// The GPU time of each frame's steps.
    pub times: Vec<Duration>,
    pub has_snapshot: bool,
    pub has_rolled_back: bool,
}

impl Job {
    fn started(&self) -> u64 {
        let steps = self.in_flight.iter().filter_map(|frame| frame.steps.as_ref());
        self.done + steps.map(|&(count, _)| u64::from(count)).sum::<u64>()
    }

    fn is_over(&self) -> bool {
        self.has_ended || matches!(self.state, JobState::Failed(_))
    }

    /// Fails the job if `work` fails or panics.
    fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Option<T> {
        let outcome = catch_unwind(AssertUnwindSafe(|| work(self)));
        match outcome.unwrap_or_else(|_| Err(Error::custom("an operation of the job panicked"))) {
            Ok(value) => return Some(value),
            Err(Error::DeviceLost) => {}
            Err(_) if self.is_over() => {}
            Err(error) => self.state = JobState::Failed(error),
        }
        None
    }

    /// Whether it must wait for earlier steps to complete before it starts more steps.
    pub(super) fn is_busy(&self, budget: f64) -> bool {
        // A step that costs several budgets stands for as many frames.
        let share = self.budget.step_cost().map_or(0.0, |cost| (budget / cost).min(1.0));
        self.in_flight.len() as f64 >= (MOST_IN_FLIGHT * share).max(1.0)
    }

    /// Counts a frame, and waits for the steps that have been on the renderer's queue too long.
    ///
    /// A swapchain would have held the game back by then. With none, as off screen, Bevy queues
    /// rendered frames without limit, and each frame's steps would wait behind more of them than the last.
    pub(super) fn wait_for_late_steps(&mut self) {
        for frame in &mut self.in_flight {
            frame.age = frame.age.saturating_add(1);
            if frame.age >= LATENCY {
                frame.evaluations().for_each(Evaluation::wait_if_on_renderer_queue);
            }
        }
    }

    /// How many steps it could start, unless it is busy. A world delivers only its own manager's
    /// work, `gpu`'s.
    pub(super) fn wanted(&mut self, gpu: &Manager) -> u32 {
        if let Err(error) =
            gpu.check_owner(self.gpu.context(), || format!("the job {}", self.label))
        {
            self.attempt::<()>(|_| Err(error));
            self.in_flight.clear();
        }
        let left = self.total.map_or(u64::MAX, |all| all.saturating_sub(self.started()));
        if !matches!(self.state, JobState::Running) || left == 0 || !self.can_start() {
            return 0;
        }
        let has_work = self.attempt(|job| {
            let Some(footprint) = job.sequence.on(job.queue).footprint()? else { return Ok(false) };
            if let Some((lost, _)) = footprint.iter().find(|(storage, _)| storage.is_lost()) {
                return Err(Error::ContentsLost { tensor: lost.label.clone() });
            }
            job.snapshots.cover(footprint);
            Ok(true)
        });
        if has_work == Some(true) { left.min(self.max_steps_per_frame.into()) as u32 } else { 0 }
    }

    /// Whether its device works, and is the one that it knows of.
    fn can_start(&self) -> bool {
        !self.gpu.is_lost() && self.gpu.stats().recoveries == self.snapshots.recoveries
    }

    /// Starts `count` steps, which may be none, and a snapshot if it is time for one.
    pub(super) fn start(&mut self, count: u32, budget: &JobBudget) {
        let (use_timestamps, budget) = (budget.use_timestamps, budget.per_frame.as_secs_f64());
        let start_steps = |job: &mut Self| job.start_steps(count, use_timestamps);
        let steps = (count > 0).then(|| self.attempt(start_steps)).flatten();
        let all = self.started() + steps.as_ref().map_or(0, |_| count.into());
        let is_stopping =
            !matches!(self.state, JobState::Running) || self.total.is_some_and(|end| all >= end);
        let step_cost = self.budget.step_cost().unwrap_or(0.0);
        let is_due = all > self.snapshots.started.0
            && !self.is_over()
            && (is_stopping || self.snapshots.is_due(all, step_cost, budget))
            && self.can_start();
        let start_snapshot = |job: &mut Self| job.snapshots.start(all, job.queue, use_timestamps);
        let snapshot = is_due.then(|| self.attempt(start_snapshot)).flatten();
        if snapshot.is_some() {
            self.budget.charge(self.snapshots.cost.median(), budget);
        }
        if steps.is_some() || snapshot.is_some() {
            let (steps, snapshot) = (steps.map(|e| (count, e)), snapshot.map(|e| (all, e)));
            self.in_flight.push_back(FrameSteps { steps, snapshot, age: 0 });
        }
    }

    fn start_steps(&mut self, count: u32, use_timestamps: bool) -> Result<Evaluation> {
        let mut iterations = count;
        if let Some((dispatch, all)) = self.sliced.clone().zip(self.total) {
            let (first, found) = (self.started(), dispatch.most_slices()?);
            if found != all {
                let what = format!("the slices of {}, since it started", self.label);
                return Err(Error::Length { what, expected: all as usize, found: found as usize });
            }
            self.sequence
                .clear()
                .dispatch(dispatch.slices(first..first + u64::from(count), all))?;
            iterations = 1;
        }
        let run = self.sequence.eval_delivered(iterations, use_timestamps)?;
        self.queue_used = Some(run.queue());
        Ok(run)
    }

    /// Takes note of the steps that are complete, and of a new device.
    pub(super) fn collect(&mut self) -> Collected {
        let mut collected = Collected::default();
        let is_complete =
            |frame: &mut FrameSteps| frame.evaluations().all(|run| run.peek().is_some());
        while let Some(frame) = self.in_flight.pop_front_if(is_complete) {
            self.attempt(|job| job.finish_frame(frame, &mut collected));
        }
        let recoveries = self.gpu.stats().recoveries;
        if std::mem::replace(&mut self.snapshots.recoveries, recoveries) != recoveries
            && !self.is_over()
        {
            collected.has_rolled_back = true;
            self.attempt(Self::roll_back);
        }
        collected
    }

    fn finish_frame(&mut self, frame: FrameSteps, collected: &mut Collected) -> Result<()> {
        let time_of =
            |run: &Evaluation| run.peek().transpose().map(|_| run.duration().unwrap_or_default());
        let mut whole = Duration::ZERO;
        if let Some((count, run)) = &frame.steps {
            whole = time_of(run)?;
            self.budget.measure(*count, whole.as_secs_f64(), run.has_timestamps());
            self.done += u64::from(*count);
        }
        if let Some((steps, run)) = frame.snapshot {
            let time = time_of(&run)?;
            // The first may have paid for compiling. As it counts as free, it takes two that cost
            // much to hold the next back.
            let cost = self.snapshots.arrived.1.as_ref().map_or(0.0, |_| time.as_secs_f64());
            self.snapshots.cost.push(cost);
            (self.snapshots.arrived, self.snapshots.device_losses) = ((steps, Some(run)), 0);
            (whole, collected.has_snapshot) = (whole + time, true);
        }
        collected.times.push(whole);
        Ok(())
    }

    fn roll_back(&mut self) -> Result<()> {
        let is_running = matches!(self.state, JobState::Running);
        self.snapshots.device_losses += u32::from(is_running && self.queue_used.is_some());
        self.in_flight.clear();
        (self.done, self.budget) = (self.snapshots.restore()?, StepBudget::default());
        if self.snapshots.device_losses >= MOST_DEVICE_LOSSES {
            return Err(Error::custom(format!(
                "the GPU device was lost {MOST_DEVICE_LOSSES} times with no snapshot between: a step may \
                 take longer than the driver allows, so cut it into slices"
            )));
        }
        Ok(())
    }

    /// Returns whether it has just ended.
    pub(super) fn end_if_done(&mut self) -> bool {
        let is_in_snapshot = self.snapshots.arrived.0 == self.done;
        let has_ended = match self.state {
            _ if self.has_ended || !self.in_flight.is_empty() => return false,
            JobState::Failed(_) => true,
            JobState::Cancelled => is_in_snapshot || self.gpu.is_lost(),
            _ => is_in_snapshot && self.total.is_some_and(|all| self.done >= all),
        };
        if has_ended && matches!(self.state, JobState::Running | JobState::Paused) {
            self.state = JobState::Finished;
        }
        self.has_ended = has_ended;
        has_ended
    }
}
