//! A car's controls, motion and sensors.

use bevy::prelude::*;

use crate::track::Track;

/// Each of three positions of the wheel, with each of three of the pedals.
pub const CHOICES: usize = 9;
pub const OBSERVATIONS: usize = SENSORS.len() + 1;
pub const TICK: f32 = 1.0 / 60.0;
/// Their angles from straight ahead.
const SENSORS: [f32; 7] = [-1.4, -0.7, -0.25, 0.0, 0.25, 0.7, 1.4];
const RANGE: f32 = 240.0;
const TOP_SPEED: f32 = 420.0;
/// The most sideways acceleration, so a fast car turns wide.
const GRIP: f32 = 650.0;

#[derive(Component)]
pub struct Car {
    pub place: Vec2,
    pub heading: f32,
    pub speed: f32,
    /// These two count from its start.
    pub laps: f32,
    pub ticks: u32,
    pub has_crashed: bool,
}

/// The choice that steers left (1) or right (-1), and speeds up (1) or brakes (-1).
pub fn choice(wheel: i32, pedal: i32) -> usize {
    (3 * (wheel + 1) + pedal + 1) as usize
}

impl Car {
    /// At rest, this share of a lap from the line.
    pub fn at(track: &Track, laps: f32) -> Self {
        let (place, heading) = track.pose(laps);
        Self { place, heading, speed: 0.0, laps: 0.0, ticks: 0, has_crashed: false }
    }

    /// Moves for one tick. Gives the share of a lap that it has gained.
    pub fn drive(&mut self, track: &Track, choice: usize) -> f32 {
        let (wheel, thrust) = ((choice / 3) as f32 - 1.0, [-520.0, -40.0, 280.0][choice % 3]);
        self.speed = (self.speed + thrust * TICK).clamp(0.0, TOP_SPEED);
        self.heading += wheel * TICK * (self.speed / 30.0).min(GRIP / self.speed.max(1.0));
        let before = self.place;
        self.place += Vec2::from_angle(self.heading) * self.speed * TICK;
        self.has_crashed = track.clearance(self.place.x, self.place.y) < 3.0;
        let gained = if self.has_crashed { 0.0 } else { track.laps_between(before, self.place) };
        (self.laps, self.ticks) = (self.laps + gained, self.ticks + 1);
        gained
    }

    /// Each sensor's direction, and what it measures.
    pub fn sights(&self, track: &Track) -> [(f32, f32); SENSORS.len()] {
        SENSORS.map(|angle| {
            (self.heading + angle, track.sight(self.place, self.heading + angle, RANGE))
        })
    }

    pub fn observe(&self, track: &Track) -> Vec<f32> {
        self.sights(track).iter().map(|sight| sight.1).chain([self.speed]).collect()
    }
}
