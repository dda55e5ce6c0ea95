//! An optimizer's method, clipping and schedule.

use bevy::reflect::{Reflect, std_traits::ReflectDefault};
use bytemuck::Zeroable;

use crate::{error::Result, learn::error::refuse, shader::Element};

// The values of `Settings::schedule`. Checkpoints hold them.
const CONSTANT: u32 = 0;
pub(super) const LINEAR: u32 = 1;
pub(super) const COSINE: u32 = 2;
pub(super) const EXPONENTIAL: u32 = 3;

/// How the learning rate changes with the steps that are taken after any warm-up.
#[doc(alias = "lr_scheduler")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::optimizer::settings"]
#[reflect(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum RateSchedule {
    /// It stays as it is.
    #[default]
    Constant,
    /// It goes in a straight line to `factor` times itself, and stays there.
    Linear {
        /// How long that takes.
        steps: u32,
        /// From 0 to 1.
        factor: f32,
    },
    /// As `Linear`, along half a cosine.
    Cosine {
        /// How long that takes.
        steps: u32,
        /// From 0 to 1.
        factor: f32,
    },
    /// It falls smoothly, and without end.
    Exponential {
        /// How long it takes to fall by `factor`.
        steps: u32,
        /// Above 0, up to 1.
        factor: f32,
    },
}

/// The settings of an [`Optimizer`](super::Optimizer). The defaults are PyTorch's.
///
/// ```
/// # use bevy_kompute::learn::{OptimizerSettings, RateSchedule};
/// let settings = OptimizerSettings::adam(1e-3)
///     .max_gradient_norm(0.5)
///     .schedule(RateSchedule::Cosine { steps: 10_000, factor: 0.1 });
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::optimizer::settings"]
#[reflect(Clone, Debug, PartialEq)]
#[must_use]
pub struct OptimizerSettings {
    pub(in crate::learn) is_adam: bool,
    pub(in crate::learn) numbers: Settings,
}

/// The hyperparameters, as `optimizer.wgsl` reads them.
#[derive(Clone, Copy, Debug, PartialEq, Element, Reflect)]
#[type_path = "bevy_kompute::learn::optimizer::settings"]
#[repr(C)]
pub(in crate::learn) struct Settings {
    pub learning_rate: f32,
    pub first_beta: f32,
    pub second_beta: f32,
    pub epsilon: f32,
    pub weight_decay: f32,
    pub max_norm: f32,
    /// Which [`RateSchedule`] it is, such as [`LINEAR`].
    pub schedule: u32,
    pub schedule_steps: u32,
    pub schedule_factor: f32,
    pub warm_up: u32,
}

impl OptimizerSettings {
    /// Gradient descent with momentum, which may be 0.
    pub fn sgd(learning_rate: f32, momentum: f32) -> Self {
        let adam = Self::adam(learning_rate).numbers;
        Self { is_adam: false, numbers: Settings { first_beta: momentum, ..adam } }
    }

    /// Adam, with betas of 0.9 and 0.999 and an epsilon of 10⁻⁸.
    pub fn adam(learning_rate: f32) -> Self {
        Self::adamw(learning_rate, 0.0)
    }

    /// Adam with decoupled weight decay.
    pub fn adamw(learning_rate: f32, weight_decay: f32) -> Self {
        let numbers = Settings {
            learning_rate,
            first_beta: 0.9,
            second_beta: 0.999,
            epsilon: 1e-8,
            weight_decay,
            max_norm: f32::MAX,
            ..Settings::zeroed()
        };
        Self { is_adam: true, numbers }.schedule(RateSchedule::Constant)
    }

    /// Sets the decay rates of Adam's first and second moments. For SGD the first is the momentum.
    pub fn betas(mut self, first: f32, second: f32) -> Self {
        (self.numbers.first_beta, self.numbers.second_beta) = (first, second);
        self
    }

    /// Sets what Adam adds to its denominator.
    pub fn epsilon(mut self, epsilon: f32) -> Self {
        self.numbers.epsilon = epsilon;
        self
    }

    /// Scales the whole gradient down wherever its Euclidean norm is above `max_norm`.
    #[doc(alias = "clip_grad_norm")]
    pub fn max_gradient_norm(mut self, max_norm: f32) -> Self {
        self.numbers.max_norm = max_norm;
        self
    }

    /// Makes the rate rise in a straight line over the first `steps` steps.
    pub fn warm_up(mut self, steps: u32) -> Self {
        self.numbers.warm_up = steps;
        self
    }

    /// Sets how the rate changes. The GPU computes each step's rate, so a recorded step follows it.
    pub fn schedule(mut self, schedule: RateSchedule) -> Self {
        let numbers = &mut self.numbers;
        (numbers.schedule, numbers.schedule_steps, numbers.schedule_factor) = match schedule {
            RateSchedule::Constant => (CONSTANT, 1, 1.0),
            RateSchedule::Linear { steps, factor } => (LINEAR, steps, factor),
            RateSchedule::Cosine { steps, factor } => (COSINE, steps, factor),
            RateSchedule::Exponential { steps, factor } => (EXPONENTIAL, steps, factor),
        };
        self
    }
}

impl Settings {
    pub fn check(&self) -> Result<()> {
        const FROM_ZERO: (f32, f32, &str) = (0.0, f32::MAX, "finite, and 0 or more");
        const POSITIVE: (f32, f32, &str) = (f32::MIN_POSITIVE, f32::MAX, "finite, and above 0");
        const BETA: (f32, f32, &str) = (0.0, 1.0_f32.next_down(), "0 or more, and below 1");
        let factor = match self.schedule {
            EXPONENTIAL => (f32::MIN_POSITIVE, 1.0, "above 0, and at most 1"),
            _ => (0.0, 1.0, "from 0 to 1"),
        };
        let checks = [
            ("learning rate", self.learning_rate, FROM_ZERO),
            ("momentum or first beta", self.first_beta, BETA),
            ("second beta", self.second_beta, BETA),
            ("epsilon", self.epsilon, POSITIVE),
            ("weight decay", self.weight_decay, FROM_ZERO),
            ("clipping norm", self.max_norm, POSITIVE),
            ("kind of schedule", self.schedule as f32, (0.0, EXPONENTIAL as f32, "from 0 to 3")),
            ("schedule's number of steps", self.schedule_steps as f32, POSITIVE),
            ("schedule's factor", self.schedule_factor, factor),
        ];
        for (name, value, (least, most, range)) in checks {
            if !(least..=most).contains(&value) {
                return refuse(format!("the optimizer's {name} is {value}, and must be {range}"));
            }
        }
        Ok(())
    }
}
