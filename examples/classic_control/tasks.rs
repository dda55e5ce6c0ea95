//! The dynamics, rewards, starting states and time limits of Gymnasium's CartPole-v1 and Pendulum-v1.

use std::f64::consts::{PI, TAU};

use bevy::{ecs::component::Mutable, prelude::*};
use bevy_kompute::learn::Action;
use fastrand::Rng;

pub trait Task: Component<Mutability = Mutable> {
    const TIME_LIMIT: u32;
    /// The seconds that a step stands for.
    const STEP: f64;

    fn start(rng: &mut Rng) -> Self;

    fn observe(&self) -> Vec<f32>;

    /// Gives the reward, and whether the episode has ended.
    fn step(&mut self, action: &Action) -> (f32, bool);
}

fn within(bound: f64, rng: &mut Rng) -> f64 {
    bound * (2.0 * rng.f64() - 1.0)
}

/// A pole on a cart that is pushed left or right (Barto, Sutton and Anderson, 1983).
#[derive(Component)]
pub struct CartPole {
    pub place: f64,
    pub speed: f64,
    /// Clockwise from upright.
    pub angle: f64,
    pub spin: f64,
}

impl CartPole {
    pub const RAIL: f64 = 2.4;
}

impl Task for CartPole {
    const TIME_LIMIT: u32 = 500;
    const STEP: f64 = 0.02;

    fn start(rng: &mut Rng) -> Self {
        let [place, speed, angle, spin] = [0.05; 4].map(|bound| within(bound, rng));
        Self { place, speed, angle, spin }
    }

    fn observe(&self) -> Vec<f32> {
        [self.place, self.speed, self.angle, self.spin].map(|value| value as f32).into()
    }

    fn step(&mut self, action: &Action) -> (f32, bool) {
        const POLE_MASS: f64 = 0.1;
        const ALL_MASS: f64 = 1.1;
        const HALF_POLE: f64 = 0.5;
        let force = if *action == Action::Discrete(1) { 10.0 } else { -10.0 };
        let (sin, cos) = self.angle.sin_cos();
        let drive = (force + POLE_MASS * HALF_POLE * self.spin.powi(2) * sin) / ALL_MASS;
        let tipping = (9.8 * sin - cos * drive)
            / (HALF_POLE * (4.0 / 3.0 - POLE_MASS * cos * cos / ALL_MASS));
        self.place += Self::STEP * self.speed;
        self.angle += Self::STEP * self.spin;
        self.speed += Self::STEP * (drive - POLE_MASS * HALF_POLE * tipping * cos / ALL_MASS);
        self.spin += Self::STEP * tipping;
        (1.0, self.place.abs() > Self::RAIL || self.angle.abs() > 12_f64.to_radians())
    }
}

/// A rod whose motor is too weak to lift it at once.
#[derive(Component)]
pub struct Pendulum {
    /// Anticlockwise from upright.
    pub angle: f64,
    pub spin: f64,
}

impl Pendulum {
    pub const TORQUE: f32 = 2.0;
}

impl Task for Pendulum {
    const TIME_LIMIT: u32 = 200;
    const STEP: f64 = 0.05;

    fn start(rng: &mut Rng) -> Self {
        Self { angle: within(PI, rng), spin: within(1.0, rng) }
    }

    fn observe(&self) -> Vec<f32> {
        [self.angle.cos(), self.angle.sin(), self.spin].map(|value| value as f32).into()
    }

    fn step(&mut self, action: &Action) -> (f32, bool) {
        let Action::Continuous(numbers) = action else {
            unreachable!("its actions are continuous")
        };
        let (torque, tilt) = (f64::from(numbers[0]), (self.angle + PI).rem_euclid(TAU) - PI);
        let cost = tilt.powi(2) + 0.1 * self.spin.powi(2) + 0.001 * torque.powi(2);
        self.spin =
            (self.spin + Self::STEP * (15.0 * self.angle.sin() + 3.0 * torque)).clamp(-8.0, 8.0);
        self.angle += Self::STEP * self.spin;
        (-cost as f32, false)
    }
}
