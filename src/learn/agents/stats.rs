//! The statistics of a policy's episodes and updates.

use std::collections::VecDeque;

use bevy::prelude::*;
use bytemuck::{Pod, Zeroable};

/// The means are over this many episodes.
const WINDOW: usize = 100;

/// How a [`Policy`](super::Policy) is doing. A statistic is `None` until it has been measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::agents::stats"]
#[reflect(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PolicyStats {
    /// The decisions that it has made while [learning](super::PolicyMode::Learning), over all agents.
    #[doc(alias("timesteps", "global_step"))]
    pub steps: u64,
    /// How many updates PPO has made.
    pub updates: u64,
    /// The episodes that have ended, in any mode, since it was made or restored.
    pub episodes: u64,
    /// The mean total reward of the last 100 episodes.
    #[doc(alias("ep_rew_mean", "episodic_return"))]
    pub mean_return: Option<f32>,
    /// The mean number of decisions in those episodes.
    #[doc(alias("ep_len_mean", "episodic_length"))]
    pub mean_length: Option<f32>,
    /// PPO's clipped surrogate objective, negated. This and the next three are means over the last update.
    pub policy_loss: Option<f32>,
    /// The critic's mean squared error, after any normalization of rewards.
    pub value_loss: Option<f32>,
    /// The actions' entropy, in nats.
    pub entropy: Option<f32>,
    /// An estimate of the Kullback-Leibler divergence from the weights that the rollout came from.
    #[doc(alias = "approx_kl")]
    pub kl: Option<f32>,
    /// The negated log-probability of the demonstrated actions, in the last update by behaviour cloning.
    pub imitation_loss: Option<f32>,
}

/// An episode that has ended.
#[derive(Clone, Copy)]
pub(super) struct Episode {
    pub total_reward: f32,
    pub length: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum UpdateKind {
    Ppo,
    BehaviorCloning,
}

/// What the loss's kernels measure, as means over an update.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct LossMetrics {
    pub policy_loss: f32,
    pub value_loss: f32,
    pub entropy: f32,
    pub approx_kl: f32,
}

#[derive(Default)]
pub(super) struct StatsTracker {
    /// All but the episodes' means.
    stats: PolicyStats,
    /// The latest first.
    episodes: VecDeque<Episode>,
}

impl StatsTracker {
    /// One that goes on from a checkpoint's counts.
    pub fn resumed(steps: u64, updates: u64) -> Self {
        Self { stats: PolicyStats { steps, updates, ..default() }, ..default() }
    }

    pub fn steps(&self) -> u64 {
        self.stats.steps
    }

    pub fn add_step(&mut self) {
        self.stats.steps = self.stats.steps.saturating_add(1);
    }

    pub fn add_episode(&mut self, episode: Episode) {
        self.episodes.truncate(WINDOW - 1);
        self.episodes.push_front(episode);
        self.stats.episodes += 1;
    }

    pub fn add_update(&mut self, kind: UpdateKind, metrics: LossMetrics) {
        let stats = &mut self.stats;
        stats.entropy = Some(metrics.entropy);
        match kind {
            UpdateKind::BehaviorCloning => stats.imitation_loss = Some(metrics.policy_loss),
            UpdateKind::Ppo => {
                stats.policy_loss = Some(metrics.policy_loss);
                stats.value_loss = Some(metrics.value_loss);
                stats.kl = Some(metrics.approx_kl);
                stats.updates = stats.updates.saturating_add(1);
            }
        }
    }

    pub fn current(&self) -> PolicyStats {
        let pairs = self.episodes.iter().map(|it| vec2(it.total_reward, it.length as f32));
        let means =
            (!self.episodes.is_empty()).then(|| pairs.sum::<Vec2>() / self.episodes.len() as f32);
        PolicyStats {
            mean_return: means.map(|means| means.x),
            mean_length: means.map(|means| means.y),
            ..self.stats
        }
    }
}
