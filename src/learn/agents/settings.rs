//! A policy's shape, and how it learns.

use std::{f32::consts::PI, fmt::Debug, ops::RangeInclusive};

use bevy::reflect::Reflect;

use super::ActionSpace;
use crate::{
    error::Result,
    learn::{
        error::refuse,
        mlp::Activation,
        supervised::{OptimizerSettings, RateSchedule},
    },
};

/// The settings of a [`Policy`](super::Policy). The defaults suit a few dozen agents.
///
/// ```
/// # use bevy_kompute::learn::{ActionSpace, PolicySettings, RateSchedule};
/// let settings = PolicySettings::new(12, ActionSpace::Continuous(vec![-1.0..=1.0; 2]))
///     .learning_rate(1e-3, RateSchedule::Linear { steps: 500_000, factor: 0.1 })
///     .discount(0.98);
/// ```
#[derive(Clone, Debug, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::agents::settings"]
#[reflect(Clone, Debug, PartialEq)]
#[must_use]
#[doc(alias = "hyperparameters")]
pub struct PolicySettings {
    pub(super) observations: usize,
    pub(super) actions: ActionSpace,
    pub(super) hidden: Vec<usize>,
    pub(super) activation: Activation,
    pub(super) normalizes: Normalizes,
    pub(super) seed: u64,
    pub(super) rollout: usize,
    pub(super) batch: usize,
    pub(super) epochs: u32,
    pub(super) discount: f32,
    pub(super) lambda: f32,
    pub(super) learning_rate: Scheduled,
    pub(super) clip: Scheduled,
    pub(super) entropy_bonus: Scheduled,
    pub(super) value_weight: f32,
    pub(super) max_gradient_norm: f32,
    pub(super) deviation: f32,
    pub(super) demonstrations: usize,
    pub(super) priority: u32,
}

/// What is normalized. A checkpoint holds it too, since weights that were trained with normalization
/// are of no use without it.
#[derive(Clone, Copy, Debug, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::agents::settings"]
pub(super) struct Normalizes {
    pub observations: bool,
    pub rewards: bool,
}

/// A setting's first value, and how that changes with the agents' steps.
#[derive(Clone, Copy, Debug, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::agents::settings"]
pub(super) struct Scheduled(f32, RateSchedule);

impl Scheduled {
    pub fn at(self, done: u64) -> f32 {
        let progress = |steps: u32| (done as f64 / f64::from(steps)) as f32;
        let towards = |factor: f32, share: f32| 1.0 + (factor - 1.0) * share;
        self.0
            * match self.1 {
                RateSchedule::Constant => 1.0,
                RateSchedule::Linear { steps, factor } => towards(factor, progress(steps).min(1.0)),
                RateSchedule::Cosine { steps, factor } => {
                    towards(factor, 0.5 - 0.5 * (PI * progress(steps).min(1.0)).cos())
                }
                RateSchedule::Exponential { steps, factor } => factor.powf(progress(steps)),
            }
    }
}

impl PolicySettings {
    /// The most numbers in an observation.
    pub const MAX_OBSERVATIONS: usize = 8192;
    /// The most steps in a rollout, and the most demonstrations that are kept.
    pub const MAX_SAMPLES: usize = 1 << 20;

    /// The default settings for agents that observe this many numbers, and have these actions.
    pub fn new(observations: usize, actions: ActionSpace) -> Self {
        Self {
            observations,
            actions,
            hidden: vec![64, 64],
            activation: Activation::Tanh,
            normalizes: Normalizes { observations: true, rewards: true },
            seed: 0,
            rollout: 2048,
            batch: 256,
            epochs: 10,
            discount: 0.99,
            lambda: 0.95,
            learning_rate: Scheduled(5e-4, RateSchedule::Constant),
            clip: Scheduled(0.2, RateSchedule::Constant),
            entropy_bonus: Scheduled(0.005, RateSchedule::Constant),
            value_weight: 0.5,
            max_gradient_norm: 0.5,
            deviation: 0.5,
            demonstrations: 1 << 16,
            priority: 1,
        }
    }

    /// Sets the hidden layers of the actor, and of the critic. The default is two of 64, with tanh.
    #[doc(alias = "net_arch")]
    pub fn hidden(self, sizes: &[usize], activation: Activation) -> Self {
        Self { hidden: sizes.into(), activation, ..self }
    }

    /// Sets whether each number of an observation is given a mean of 0 and a standard deviation of 1,
    /// by the running statistics of all that was observed while learning. It is on by default.
    #[doc(alias("VecNormalize", "norm_obs"))]
    pub fn normalize_observations(self, is_on: bool) -> Self {
        Self { normalizes: Normalizes { observations: is_on, ..self.normalizes }, ..self }
    }

    /// Sets whether rewards are scaled so that discounted returns are about 1. It is on by default.
    #[doc(alias = "norm_reward")]
    pub fn normalize_rewards(self, is_on: bool) -> Self {
        Self { normalizes: Normalizes { rewards: is_on, ..self.normalizes }, ..self }
    }

    /// Sets the seed of the first weights, the sampled actions and the minibatches. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets how many steps, over all agents, are collected for an update. The default is 2,048. Give
    /// each agent 16 or more, since a reward reaches back only within a rollout.
    #[doc(alias("n_steps", "RolloutBuffer", "buffer_size"))]
    pub fn rollout(self, steps: usize) -> Self {
        Self { rollout: steps, ..self }
    }

    /// Sets the size of a minibatch, which is the samples in one gradient step, up to the whole
    /// rollout. The default is 256.
    #[doc(alias("minibatch", "batch_size"))]
    pub fn batch(self, samples: usize) -> Self {
        Self { batch: samples, ..self }
    }

    /// Sets how many times an update goes through its rollout. The default is 10.
    #[doc(alias("n_epochs", "update_epochs"))]
    pub fn epochs(self, epochs: u32) -> Self {
        Self { epochs, ..self }
    }

    /// Sets the discount factor, gamma: what a reward is worth one decision earlier. The default is 0.99.
    #[doc(alias = "gamma")]
    pub fn discount(self, discount: f32) -> Self {
        Self { discount, ..self }
    }

    /// Sets the lambda of generalized advantage estimation (GAE). At 1 an advantage rests on the
    /// rewards that followed, and at 0 on the critic's value of the next step. The default is 0.95.
    #[doc(alias("GAE", "gae_lambda"))]
    pub fn lambda(self, lambda: f32) -> Self {
        Self { lambda, ..self }
    }

    /// Sets Adam's learning rate. The default is a constant 0.0005. Here a schedule counts the
    /// [agents' steps](super::PolicyStats::steps).
    pub fn learning_rate(self, rate: f32, schedule: RateSchedule) -> Self {
        Self { learning_rate: Scheduled(rate, schedule), ..self }
    }

    /// Sets PPO's clip range: an update gains nothing from moving the ratio of an action's new
    /// probability to its old one further than this from 1. The default is a constant 0.2.
    #[doc(alias("clip_range", "clip_coef"))]
    pub fn clip(self, range: f32, schedule: RateSchedule) -> Self {
        Self { clip: Scheduled(range, schedule), ..self }
    }

    /// Sets the weight of entropy, which keeps agents exploring. The default is a constant 0.005.
    #[doc(alias = "ent_coef")]
    pub fn entropy_bonus(self, weight: f32, schedule: RateSchedule) -> Self {
        Self { entropy_bonus: Scheduled(weight, schedule), ..self }
    }

    /// Sets the weight of the critic's mean squared error. The default is 0.5.
    #[doc(alias = "vf_coef")]
    pub fn value_weight(self, weight: f32) -> Self {
        Self { value_weight: weight, ..self }
    }

    /// Sets the norm at which the gradient is clipped. The default is 0.5.
    #[doc(alias = "max_grad_norm")]
    pub fn max_gradient_norm(self, norm: f32) -> Self {
        Self { max_gradient_norm: norm, ..self }
    }

    /// Sets the standard deviation that continuous actions start with, as a fraction of the way from
    /// the middle to a bound, from 0.01 to 2. The default is 0.5.
    #[doc(alias("log_std_init", "std"))]
    pub fn deviation(self, deviation: f32) -> Self {
        Self { deviation, ..self }
    }

    /// Sets how many demonstrations are kept, after which each replaces the oldest. The default is
    /// 65,536. No more are kept than the device can bind.
    pub fn demonstrations(self, most: usize) -> Self {
        Self { demonstrations: most, ..self }
    }

    /// Sets the [priority](crate::Job::priority) of its updates. The default is 1.
    pub fn priority(self, priority: u32) -> Self {
        Self { priority, ..self }
    }

    pub(super) fn check(&self) -> Result<()> {
        fn within<T: PartialOrd + Debug>(
            name: &str,
            value: T,
            range: RangeInclusive<T>,
        ) -> Result<()> {
            if range.contains(&value) {
                return Ok(());
            }
            refuse(format!("the policy's `{name}` is {value:?}, and must be within {range:?}"))
        }
        self.actions.check()?;
        within("observations", self.observations, 1..=Self::MAX_OBSERVATIONS)?;
        within("rollout", self.rollout, 2..=Self::MAX_SAMPLES)?;
        within("batch", self.batch, 1..=1 << 16)?;
        within("epochs", self.epochs, 1..=1000)?;
        within("demonstrations", self.demonstrations, 1..=Self::MAX_SAMPLES)?;
        within("discount", self.discount, 0.0..=1.0)?;
        within("lambda", self.lambda, 0.0..=1.0)?;
        within("value_weight", self.value_weight, 0.0..=1e6)?;
        within("max_gradient_norm", self.max_gradient_norm, f32::MIN_POSITIVE..=f32::MAX)?;
        within("deviation", self.deviation, 0.01..=2.0)?;
        let scheduled = [
            ("learning_rate", self.learning_rate),
            ("clip", self.clip),
            ("entropy_bonus", self.entropy_bonus),
        ];
        for (name, Scheduled(value, schedule)) in scheduled {
            within(name, value, 0.0..=10.0)?;
            let checked = OptimizerSettings::adam(value).schedule(schedule).numbers.check();
            checked.or_else(|error| refuse(format!("the policy's `{name}`: {error}")))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn schedules_follow_the_agents_steps() {
        let (steps, factor) = (100, 0.2);
        for (schedule, expected) in [
            (RateSchedule::Constant, [2.0; 3]),
            (RateSchedule::Linear { steps, factor }, [2.0, 1.6, 0.4]),
            (RateSchedule::Cosine { steps, factor }, [2.0, 1.765_685, 0.4]),
            (RateSchedule::Exponential { steps, factor }, [2.0, 1.337_481, 0.08]),
        ] {
            let found = [0, 25, 200].map(|done| Scheduled(2.0, schedule).at(done));
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-5), "{found:?}");
        }
    }
}
