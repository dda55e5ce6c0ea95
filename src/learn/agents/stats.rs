//! How a policy is doing, in ECS and in Bevy's diagnostics.

use std::collections::VecDeque;

use bevy::{
    diagnostic::{DiagnosticPath, DiagnosticsStore},
    prelude::*,
};

use super::{Policy, lesson::Method};
use crate::ecs::add_measurement;

/// The means are over this many episodes.
const WINDOW: usize = 100;

/// How a [`Policy`] is doing. A figure is `None` until there is one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::agents::stats"]
#[reflect(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PolicyStats {
    /// The decisions that it has made while [learning](super::PolicyMode::Learning), over all agents.
    pub steps: u64,
    /// The updates by PPO.
    pub updates: u64,
    /// The episodes that have ended, in any mode, since it was made or restored.
    pub episodes: u64,
    /// The mean total reward of the last 100.
    pub mean_return: Option<f32>,
    /// Their mean number of decisions.
    pub mean_length: Option<f32>,
    /// The negated clipped objective. This and the next three are means over the last update.
    pub policy_loss: Option<f32>,
    /// The critic's mean squared error, after any normalization of rewards.
    pub value_loss: Option<f32>,
    /// The actions' entropy, in nats.
    pub entropy: Option<f32>,
    /// An estimate of the Kullback-Leibler divergence from the weights that the rollout came from.
    pub kl: Option<f32>,
    /// The negated log-probability of the demonstrated actions, in the last steps of cloning.
    pub imitation_loss: Option<f32>,
}

#[derive(Default)]
pub(super) struct Tally {
    /// All but the episodes' means.
    pub stats: PolicyStats,
    latest: VecDeque<Vec2>,
}

impl Tally {
    pub fn add_episode(&mut self, total_reward: f32, length: u64) {
        self.latest.truncate(WINDOW - 1);
        self.latest.push_front(vec2(total_reward, length as f32));
        self.stats.episodes += 1;
    }

    pub fn add_update(&mut self, method: Method, figures: [f32; 4]) {
        let (stats, [loss, value_loss, entropy, kl]) = (&mut self.stats, figures.map(Some));
        stats.entropy = entropy;
        match method {
            Method::Cloning => stats.imitation_loss = loss,
            Method::Ppo => {
                (stats.policy_loss, stats.value_loss, stats.kl) = (loss, value_loss, kl);
                stats.updates = stats.updates.saturating_add(1);
            }
        }
    }

    pub fn stats(&self) -> PolicyStats {
        let means = (!self.latest.is_empty())
            .then(|| self.latest.iter().sum::<Vec2>() / self.latest.len() as f32);
        PolicyStats {
            mean_return: means.map(|means| means.x),
            mean_length: means.map(|means| means.y),
            ..self.stats
        }
    }
}

/// Each figure is at `kompute/policy/NAME/FIGURE`.
pub(super) fn publish(
    policies: Query<(&Policy, Option<&Name>), Changed<Policy>>,
    mut store: If<ResMut<DiagnosticsStore>>,
) {
    for (policy, name) in &policies {
        let name = name
            .filter(|name| !name.is_empty())
            .map_or("unnamed".into(), |name| name.replace('/', "\\"));
        let stats = policy.stats();
        for (figure, value) in [
            ("mean_return", stats.mean_return),
            ("mean_length", stats.mean_length),
            ("policy_loss", stats.policy_loss),
            ("value_loss", stats.value_loss),
            ("entropy", stats.entropy),
            ("kl", stats.kl),
            ("imitation_loss", stats.imitation_loss),
        ] {
            let path = || DiagnosticPath::from_components(["kompute", "policy", &name, figure]);
            value.inspect(|&value| add_measurement(&mut store, path(), value.into(), ""));
        }
    }
}
