//! Moves data between a policy's parts. The systems call these methods, in about this order.

use bevy::prelude::*;

use super::{Policy, PolicyMode};
use crate::{
    backend::Queue,
    ecs::Job,
    error::{Error, Result},
    learn::agents::{
        PolicyFailed,
        collector::{ActionSelection, AgentReport, AgentState, DecisionReply},
        learner::{Update, UpdateOutcome},
        stats::UpdateKind,
    },
};

/// Decisions.
impl Policy {
    /// Opens a batch, unless the last is still on the GPU or the device is lost. In real time, it also
    /// opens none until the kernels have been compiled.
    pub(in crate::learn::agents) fn open_batch(&mut self, is_lockstep: bool) {
        if self.collector.is_busy()
            || self.gpu.is_lost()
            || !(is_lockstep || self.kernels.is_ready())
        {
            return;
        }
        let selection = match self.mode {
            PolicyMode::Acting => ActionSelection::MostLikely,
            _ => ActionSelection::Sample,
        };
        let rollout = (self.mode == PolicyMode::Learning).then_some(&self.rollout);
        self.collector.open_batch(selection, rollout);
    }

    pub(in crate::learn::agents) fn has_open_batch(&self) -> bool {
        self.collector.has_open_batch()
    }

    /// Takes what the game has told the agent, including its observation if a batch is open.
    pub(in crate::learn::agents) fn read_agent(
        &mut self,
        entity: Entity,
        agent: &mut AgentState,
    ) -> AgentReport {
        let mut report = self.read_feedback(agent);
        let is_learning = self.mode == PolicyMode::Learning;
        match self.collector.add_request(entity, agent, is_learning.then_some(&mut self.rollout)) {
            Ok(true) if is_learning => {
                self.normalizer.add(&agent.observation);
                self.stats.add_step();
            }
            Ok(_) => {}
            Err(error) => report.errors.push(error),
        }
        report
    }

    /// An agent that is removed may have had a last reward, and ended its episode, just before.
    pub(in crate::learn::agents) fn remove_agent(&mut self, agent: &mut AgentState) -> AgentReport {
        let report = self.read_feedback(agent);
        self.collector.remove_agent(agent);
        report
    }

    fn read_feedback(&mut self, agent: &mut AgentState) -> AgentReport {
        let report = self.collector.read_feedback(agent, &mut self.demonstrations);
        if let Some(episode) = report.episode {
            self.stats.add_episode(episode);
        }
        report
    }

    /// Submits the open batch. In lockstep it waits for the actions, and delivers them.
    pub(in crate::learn::agents) fn submit_batch(
        &mut self,
        is_lockstep: bool,
        deliver: impl FnMut(Entity, DecisionReply),
    ) -> Result<()> {
        let normalizer = self.settings.normalizes.observations.then_some(&self.normalizer);
        let rollout = (self.mode == PolicyMode::Learning).then_some(&mut self.rollout);
        let outcome = self.collector.submit_batch(normalizer, rollout, is_lockstep);
        if self.collector.is_busy() { outcome } else { self.finish_batch(outcome, deliver) }
    }

    /// Delivers the actions of the batch that was on the GPU, if it has ended.
    pub(in crate::learn::agents) fn receive_actions(
        &mut self,
        blocks: bool,
        deliver: impl FnMut(Entity, DecisionReply),
    ) -> Result<()> {
        let outcome = self.collector.poll_batch(blocks);
        outcome.map_or(Ok(()), |outcome| self.finish_batch(outcome, deliver))
    }

    fn finish_batch(
        &mut self,
        outcome: Result<()>,
        deliver: impl FnMut(Entity, DecisionReply),
    ) -> Result<()> {
        // After a failure, the rollout lacks the steps that the batch would have stored.
        self.collector.finish_batch(outcome, deliver).inspect_err(|_| self.discard_experience())
    }
}

/// Updates.
impl Policy {
    /// Whether the entity has the job of an abandoned update, which the caller must remove.
    pub(in crate::learn::agents) fn take_stale_job(&mut self) -> bool {
        self.learner.take_stale_job()
    }

    /// Starts an update if one is due: in lockstep it runs at once, and otherwise as the entity's job.
    /// Returns whether an update has ended, or why it failed.
    pub(in crate::learn::agents) fn start_update(
        &mut self,
        is_lockstep: bool,
        job: Option<Mut<Job>>,
        entity: EntityCommands,
    ) -> Result<bool> {
        let queue = if is_lockstep { Queue::Main } else { Queue::Compute(0) };
        let Some(update) = self.prepare_update(queue)? else { return Ok(false) };
        if is_lockstep {
            self.learner.run_blocking(update)?;
            self.finish_update(update)?;
        } else {
            self.learner.start_job(update, job, entity)?;
        }
        Ok(is_lockstep)
    }

    fn prepare_update(&mut self, queue: Queue) -> Result<Option<Update>> {
        let Self { learner, actor_critic, rollout, demonstrations, normalizer, .. } = self;
        match self.mode {
            _ if learner.is_busy() => Ok(None),
            PolicyMode::Learning if rollout.is_full() => {
                learner.prepare_ppo(actor_critic, rollout, self.stats.steps(), queue).map(Some)
            }
            PolicyMode::Imitating if demonstrations.has_steps_due() => {
                learner.prepare_cloning(actor_critic, demonstrations, normalizer).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// Returns the outcome of the update that ran as the entity's `job`, once that has ended.
    pub(in crate::learn::agents) fn poll_update(
        &mut self,
        job: Option<&Job>,
    ) -> Option<Result<()>> {
        let recoveries = self.gpu.stats().recoveries;
        if std::mem::replace(&mut self.recoveries, recoveries) != recoveries {
            // The rollout was only on the device that was lost.
            self.discard_experience();
        }
        let stopped = match self.learner.poll_job(job)? {
            UpdateOutcome::Finished(update) => return Some(self.finish_update(update)),
            UpdateOutcome::Failed(error) => Err(error),
            UpdateOutcome::Cancelled => Ok(()),
        };
        self.stop_learning();
        Some(stopped)
    }

    fn finish_update(&mut self, update: Update) -> Result<()> {
        self.clear_rollout();
        if update.kind == UpdateKind::BehaviorCloning {
            // Cloning can move the weights much further than PPO's clipping would let them.
            self.collector.discard_pending_steps();
        }
        let metrics = self.learner.finish_update(update, &self.actor_critic)?;
        self.stats.add_update(update.kind, metrics);
        Ok(())
    }

    /// Drops an update that has failed or was cancelled, so that it is not started again and again.
    pub(in crate::learn::agents) fn stop_learning(&mut self) {
        self.learner.abandon_update();
        self.mode = PolicyMode::Acting;
    }

    fn clear_rollout(&mut self) {
        self.rollout.clear();
        self.collector.restart_trajectories();
    }

    /// Drops the rollout, the steps that are under way and any update.
    pub(super) fn discard_experience(&mut self) {
        self.clear_rollout();
        self.collector.discard_pending_steps();
        self.learner.abandon_update();
    }

    /// Triggers [`PolicyFailed`] for an error, and logs the first. A lost device has an event of its own.
    pub(in crate::learn::agents) fn report(
        &mut self,
        commands: &mut Commands,
        entity: Entity,
        outcome: Result<()>,
    ) {
        let Some(error) = outcome.err().filter(|error| !matches!(error, Error::DeviceLost)) else {
            return;
        };
        if !std::mem::replace(&mut self.has_logged_error, true) {
            error!("the policy {entity} has failed: {error}");
        }
        commands.trigger(PolicyFailed { entity, error });
    }
}
