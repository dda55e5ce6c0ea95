//! The component that decides for agents, and learns from them.

mod training_loop;

use std::fmt;

use bevy::prelude::*;

use super::{
    ActionSpace, PolicyCheckpoint, PolicySettings, PolicyStats,
    actor_critic::{ActorCritic, ActorCriticWeights, Head},
    collector::{self, Collector, SampleActions},
    demonstrations::DemonstrationBuffer,
    distribution,
    learner::{GradientStep, Learner},
    normalization::RunningMeanStd,
    rollout_buffer::{Gae, RolloutBuffer},
    stats::{StatsTracker, UpdateKind},
};
use crate::{
    backend::Queue,
    compute::{Manager, Operation, Precompiled, Recorder},
    error::Result,
    learn::error::refuse,
};

/// What a [`Policy`] does with its agents.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Reflect)]
#[type_path = "bevy_kompute::learn::agents::policy"]
#[reflect(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum PolicyMode {
    /// The agents sample their actions, and the policy learns from their rewards by PPO.
    #[doc(alias = "training")]
    #[default]
    Learning,
    /// The agents sample their actions, and the policy learns what has been
    /// [demonstrated](super::Agent::demonstrate), by behaviour cloning.
    #[doc(alias("behaviour cloning", "behavior cloning", "BC"))]
    Imitating,
    /// The agents take the most likely action, and the policy does not change.
    #[doc(alias("deterministic", "greedy", "inference"))]
    Acting,
    /// The agents sample their actions, and the policy does not change.
    #[doc(alias = "stochastic")]
    Sampling,
}

/// An actor and a critic, which any number of [`Agent`](super::Agent)s share.
///
/// It counts as changed when an episode or an update has ended. Its updates run as a
/// [`Job`](crate::Job) on its entity. Cancelling that job switches it to [`PolicyMode::Acting`].
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::{learn::*, prelude::*};
/// fn setup(mut commands: Commands, gpu: Res<Manager>) -> Result {
///     let settings = PolicySettings::new(1, ActionSpace::Discrete(2));
///     let policy = commands.spawn(Policy::new(&gpu, settings)?).id();
///     commands.spawn_batch((0..32).map(move |_| (Agent::new(policy), Transform::default())));
///     Ok(())
/// }
/// ```
#[derive(Component)]
#[doc(alias("PPO", "ActorCritic", "actor-critic"))]
pub struct Policy {
    gpu: Manager,
    settings: PolicySettings,
    mode: PolicyMode,
    /// The one that the agents act by. Only the host writes it, so it never holds half an update.
    actor_critic: ActorCritic,
    /// The statistics by which observations are normalized.
    normalizer: RunningMeanStd,
    collector: Collector,
    rollout: RolloutBuffer,
    demonstrations: DemonstrationBuffer,
    learner: Learner,
    stats: StatsTracker,
    kernels: Precompiled<PolicyKernels>,
    /// The manager's count of recoveries from a lost device, when the policy last looked.
    recoveries: u64,
    has_logged_error: bool,
}

/// Every operation that a policy runs. It is only recorded, to compile their kernels in the background.
struct PolicyKernels {
    act: SampleActions,
    collect: SampleActions,
    gae: Gae,
    ppo: GradientStep,
    cloning: GradientStep,
}

impl Operation for PolicyKernels {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let Self { act, collect, gae, ppo, cloning } = self;
        act.record(recorder).and(collect.record(recorder)).and(gae.record(recorder))?;
        recorder.record(ppo.clone())?.record(cloning.clone()).map(drop)
    }
}

impl Policy {
    /// The most agents that it can have at once.
    pub const MAX_AGENTS: usize = collector::MAX_AGENTS;

    /// A policy with random weights, which is [learning](PolicyMode::Learning).
    ///
    /// # Errors
    ///
    /// If a setting is out of range, or the device has no room.
    pub fn new(gpu: &Manager, settings: PolicySettings) -> Result<Self> {
        settings.check()?;
        let distribution = distribution::for_space(&settings.actions);
        let weights = ActorCriticWeights::seeded(&settings, &*distribution)?;
        let actor_critic = ActorCritic::new(gpu, "policy", &weights, distribution.clone())?;
        let layout = actor_critic.transition_layout();
        let rollout = RolloutBuffer::new(gpu, &settings, layout.clone())?;
        let demonstrations = DemonstrationBuffer::new(gpu, &settings, layout)?;
        let trained = ActorCritic::new(gpu, "policy in training", &weights, distribution)?;
        let learner = Learner::new(gpu, &settings, trained, &rollout, &demonstrations)?;
        let collector = Collector::new(gpu, &settings, &actor_critic)?;
        let kernels = PolicyKernels {
            act: collector.operation(None),
            collect: collector.operation(Some(&rollout)),
            gae: rollout.compute_advantages(),
            ppo: learner.step(UpdateKind::Ppo).clone(),
            cloning: learner.step(UpdateKind::BehaviorCloning).clone(),
        };
        Ok(Self {
            gpu: gpu.clone(),
            mode: PolicyMode::Learning,
            actor_critic,
            normalizer: RunningMeanStd::new(settings.observations),
            collector,
            rollout,
            demonstrations,
            learner,
            stats: StatsTracker::default(),
            kernels: Precompiled::new(gpu, Queue::Main, kernels),
            recoveries: gpu.stats().recoveries,
            has_logged_error: false,
            settings,
        })
    }

    /// How many numbers an observation has.
    #[doc(alias = "observation_space")]
    pub fn observations(&self) -> usize {
        self.settings.observations
    }

    /// What its agents can do.
    #[doc(alias = "action_space")]
    pub fn actions(&self) -> &ActionSpace {
        &self.settings.actions
    }

    /// What it does with its agents.
    pub fn mode(&self) -> PolicyMode {
        self.mode
    }

    /// Changes the mode, from the next decision on. An update that is under way is dropped. Its
    /// rollout is kept, unless imitation changes the weights.
    pub fn set_mode(&mut self, mode: PolicyMode) {
        if std::mem::replace(&mut self.mode, mode) != mode && self.learner.is_busy() {
            self.learner.abandon_update();
        }
    }

    /// How its agents and its updates are doing.
    pub fn stats(&self) -> PolicyStats {
        self.stats.current()
    }

    /// How many demonstrations it holds.
    pub fn demonstrations(&self) -> usize {
        self.demonstrations.len()
    }

    /// Drops the demonstrations, and keeps what it has learnt from them.
    pub fn clear_demonstrations(&mut self) {
        self.demonstrations.clear();
    }

    /// A copy of all that it has learnt, up to its last whole update. It never waits for the GPU.
    ///
    /// # Errors
    ///
    /// If the host is out of memory.
    #[doc(alias = "state_dict")]
    pub fn checkpoint(&self) -> Result<PolicyCheckpoint> {
        let PolicyStats { steps, updates, .. } = self.stats();
        Ok(PolicyCheckpoint {
            actions: self.settings.actions.clone(),
            normalizes: self.settings.normalizes,
            weights: self.actor_critic.weights()?,
            normalizer: self.normalizer.rounded(),
            return_stats: self.rollout.return_stats().rounded(),
            learner: self.learner.state().clone(),
            steps,
            updates,
            samples_drawn: self.collector.samples_drawn(),
        })
    }

    /// Goes on from `saved`, with the settings and the mode that it has now.
    ///
    /// # Errors
    ///
    /// If the observations, the actions, the layers or what is normalized differ. Nothing changes then.
    #[doc(alias = "load_state_dict")]
    pub fn restore(&mut self, saved: &PolicyCheckpoint) -> Result<()> {
        let ActorCriticWeights { actor, critic, .. } = &saved.weights;
        let architecture = |head| self.actor_critic.architecture(head);
        let ours = (architecture(Head::Actor), architecture(Head::Critic), self.actions());
        let theirs = (actor.architecture(), critic.architecture(), &saved.actions);
        if ours != theirs {
            return refuse(format!(
                "the saved policy has the actor {}, the critic {} and {}, but this one has {}, {} and {}",
                theirs.0, theirs.1, theirs.2, ours.0, ours.1, ours.2
            ));
        }
        let (ours, theirs) = (self.settings.normalizes, saved.normalizes);
        if ours != theirs {
            return refuse(format!(
                "the saved policy needs `normalize_observations({})` and `normalize_rewards({})`, but this one has {} and {}",
                theirs.observations, theirs.rewards, ours.observations, ours.rewards
            ));
        }
        self.actor_critic.set_weights(&saved.weights)?;
        self.discard_experience();
        self.normalizer = saved.normalizer.clone();
        self.rollout.set_return_stats(saved.return_stats.clone());
        self.collector.set_samples_drawn(saved.samples_drawn);
        self.learner.set_state(saved.learner.clone());
        self.stats = StatsTracker::resumed(saved.steps, saved.updates);
        Ok(())
    }

    #[cfg(test)]
    pub(super) fn rollout(&self) -> &RolloutBuffer {
        &self.rollout
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Policy")
            .field("mode", &self.mode)
            .field("settings", &self.settings)
            .field("stats", &self.stats())
            .finish()
    }
}
