//! Trains an actor-critic, by PPO on a rollout or by behaviour cloning on demonstrations.
//!
//! It trains a copy of its own, so the agents never act by the weights of half an update.

mod gradient_step;
mod update;

use bevy::prelude::{EntityCommands, Mut};
pub(super) use gradient_step::{GradientStep, LossConfig};
pub(super) use update::{Update, UpdateOutcome};
use update::{UpdateJob, UpdateRunner};

use super::{
    PolicySettings,
    actor_critic::ActorCritic,
    demonstrations::DemonstrationBuffer,
    normalization::RunningMeanStd,
    rollout_buffer::RolloutBuffer,
    stats::{LossMetrics, UpdateKind},
};
use crate::{
    backend::Queue, compute::Manager, ecs::Job, error::Result, learn::supervised::OptimizerState,
};

/// After behaviour cloning, this many updates of PPO train the critic alone. The advantages of a critic
/// that has never seen the cloned behaviour would undo it.
const CRITIC_WARMUP_UPDATES: u32 = 2;
/// The agents get new weights after at most this many steps of behaviour cloning.
const MAX_CLONING_STEPS: u32 = 64;

/// What PPO carries from one update to the next, beside the weights.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct LearnerState {
    pub optimizer: OptimizerState,
    /// How many more updates train only the critic.
    pub critic_updates_left: u32,
}

/// An update is prepared, then run at once or as a job, and then finished. The methods' parameter
/// `acting` is the actor-critic that the agents act by.
pub(super) struct Learner {
    gpu: Manager,
    settings: PolicySettings,
    /// The copy that it trains.
    actor_critic: ActorCritic,
    ppo: UpdateRunner,
    cloning: UpdateRunner,
    job: UpdateJob,
    /// The state after the last whole update.
    state: LearnerState,
    /// The state of PPO's optimizer before its first step.
    initial_optimizer: OptimizerState,
    /// Whether the next update must first upload the acting weights and `state`, since the GPU has others.
    needs_upload: bool,
}

impl Learner {
    /// A learner that trains `actor_critic`, which must start with the weights that the agents act by.
    pub fn new(
        gpu: &Manager,
        settings: &PolicySettings,
        actor_critic: ActorCritic,
        rollout: &RolloutBuffer,
        demonstrations: &DemonstrationBuffer,
    ) -> Result<Self> {
        let runner = |kind, transitions| {
            let step = GradientStep::new(gpu, settings, kind, &actor_critic, transitions)?;
            UpdateRunner::new(gpu, step)
        };
        let ppo = runner(UpdateKind::Ppo, rollout.transitions())?;
        let cloning = runner(UpdateKind::BehaviorCloning, demonstrations.transitions())?;
        let initial_optimizer = ppo.step().optimizer().state()?;
        Ok(Self {
            gpu: gpu.clone(),
            settings: settings.clone(),
            actor_critic,
            ppo,
            cloning,
            job: UpdateJob::default(),
            state: LearnerState { optimizer: initial_optimizer.clone(), critic_updates_left: 0 },
            initial_optimizer,
            needs_upload: false,
        })
    }

    pub fn step(&self, kind: UpdateKind) -> &GradientStep {
        match kind {
            UpdateKind::Ppo => self.ppo.step(),
            UpdateKind::BehaviorCloning => self.cloning.step(),
        }
    }

    pub fn state(&self) -> &LearnerState {
        &self.state
    }

    /// Drops any update that is under way, and goes on from a saved state.
    pub fn set_state(&mut self, state: LearnerState) {
        self.abandon_update();
        self.state = state;
    }

    /// Whether an update is under way as a job.
    pub fn is_busy(&self) -> bool {
        self.job.is_running()
    }

    /// Prepares an update on a full rollout, and submits its advantages (GAE) to `queue`. The schedules
    /// count `agent_steps`.
    pub fn prepare_ppo(
        &mut self,
        acting: &ActorCritic,
        rollout: &RolloutBuffer,
        agent_steps: u64,
        queue: Queue,
    ) -> Result<Update> {
        self.upload_if_needed(acting)?;
        let (settings, step) = (&self.settings, self.ppo.step());
        step.begin_update(LossConfig {
            samples: rollout.capacity(),
            clip_range: settings.clip.at(agent_steps),
            policy_weight: f32::from(self.state.critic_updates_left == 0),
            value_weight: settings.value_weight,
            entropy_bonus: settings.entropy_bonus.at(agent_steps),
        })?;
        step.optimizer().set_learning_rate(settings.learning_rate.at(agent_steps))?;
        self.gpu.sequence().on(queue).record(rollout.compute_advantages())?.eval_async()?;
        let minibatches = rollout.capacity().div_ceil(step.minibatch_size());
        Ok(Update { kind: UpdateKind::Ppo, steps: settings.epochs * minibatches })
    }

    /// Prepares the steps of behaviour cloning that are due, and adds the new demonstrations'
    /// observations to `normalizer`.
    pub fn prepare_cloning(
        &mut self,
        acting: &ActorCritic,
        demonstrations: &mut DemonstrationBuffer,
        normalizer: &mut RunningMeanStd,
    ) -> Result<Update> {
        let steps = demonstrations.take_steps(MAX_CLONING_STEPS);
        normalizer.merge(&demonstrations.take_new_observations());
        self.upload_if_needed(acting)?;
        let step = self.cloning.step();
        step.begin_update(LossConfig {
            samples: demonstrations.len() as u32,
            clip_range: 0.0,
            policy_weight: 1.0,
            value_weight: 0.0,
            entropy_bonus: self.settings.entropy_bonus.at(0),
        })?;
        step.set_normalizer(normalizer)?;
        Ok(Update { kind: UpdateKind::BehaviorCloning, steps })
    }

    /// Runs the update, and blocks until its results have been downloaded.
    pub fn run_blocking(&mut self, update: Update) -> Result<()> {
        match update.kind {
            UpdateKind::Ppo => self.ppo.run_blocking(update.steps),
            UpdateKind::BehaviorCloning => self.cloning.run_blocking(update.steps),
        }
    }

    /// Starts the update as a job on `entity`, whose present job is `job`.
    pub fn start_job(
        &mut self,
        update: Update,
        job: Option<Mut<Job>>,
        entity: EntityCommands,
    ) -> Result<()> {
        let (runner, label) = match update.kind {
            UpdateKind::Ppo => (&self.ppo, "policy update"),
            UpdateKind::BehaviorCloning => (&self.cloning, "imitation"),
        };
        self.job.start(update, job, entity, || {
            Ok(runner.job(&self.gpu)?.priority(self.settings.priority).label(label))
        })
    }

    /// How the update that runs as the entity's `job` has ended, once it has.
    pub fn poll_job(&mut self, job: Option<&Job>) -> Option<UpdateOutcome> {
        self.job.poll(job)
    }

    /// Whether the entity has the job of an abandoned update, which the caller must remove.
    pub fn take_stale_job(&mut self) -> bool {
        self.job.take_stale()
    }

    /// Gives `acting` the weights of an update whose results have been downloaded.
    pub fn finish_update(&mut self, update: Update, acting: &ActorCritic) -> Result<LossMetrics> {
        acting.copy_from(&self.actor_critic)?;
        let (critic_updates_left, resets_optimizer) =
            match (update.kind, self.state.critic_updates_left) {
                (UpdateKind::BehaviorCloning, _) => (CRITIC_WARMUP_UPDATES, true),
                // Adam takes too long a step on weights that have had no gradient, as the actor's
                // have not during the warm-up. So it starts again when that ends.
                (UpdateKind::Ppo, left) => (left.saturating_sub(1), left == 1),
            };
        self.needs_upload = resets_optimizer;
        let optimizer = if resets_optimizer {
            self.initial_optimizer.clone()
        } else {
            self.ppo.step().optimizer().state()?
        };
        self.state = LearnerState { optimizer, critic_updates_left };
        self.step(update.kind).metrics(update.steps)
    }

    /// Drops any update that is under way. The next starts from the weights that the agents act by.
    pub fn abandon_update(&mut self) {
        self.job.abandon();
        self.needs_upload = true;
    }

    fn upload_if_needed(&mut self, acting: &ActorCritic) -> Result<()> {
        if self.needs_upload {
            self.actor_critic.copy_from(acting)?;
            // A saved state may have come from a policy with other settings.
            let state = self.state.optimizer.clone().with_settings_of(&self.initial_optimizer);
            self.ppo.step().optimizer().set_state(&state)?;
            self.needs_upload = false;
        }
        Ok(())
    }
}
