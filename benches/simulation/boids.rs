//! A step of the demo's flock, at two sizes and one density.

use std::time::Duration;

use bevy::prelude::*;
use bevy_kompute::prelude::*;

use crate::common::{Figures, race, timed};

#[path = "../../examples/boids/flock.rs"]
mod flock;

use flock::{Boid, Flock, Rules};

fn step(gpu: &Manager, count: u32) -> Result<impl FnMut() -> Result<Duration>> {
    let source = flock::declare(Source::wgsl(include_str!("../../assets/shaders/boids.wgsl")));
    let (flock, rules) =
        (Flock::new(gpu, count)?, Rules { seconds: 1.0 / 60.0, ..Rules::new(count) });
    let mut sequence = gpu.sequence();
    sequence.record(flock.step(&gpu.algorithm(source)?, rules))?;
    Ok(move || {
        let time = timed(|| Ok(sequence.eval()?))?;
        gpu.sequence().download(&flock.boids)?.eval()?;
        let is_inside = |boid: &Boid| boid.position.abs().cmple(rules.half_size * 1.001).all();
        if flock.boids.read()?.iter().all(is_inside) {
            Ok(time)
        } else {
            Err("a boid is lost".into())
        }
    })
}

pub fn run(gpu: &Manager, figures: &mut Figures) -> Result {
    let [small, large] = race(
        40,
        [
            ("10,000 boids: a step", &mut step(gpu, 10_000)?),
            ("100,000 boids: a step", &mut step(gpu, 100_000)?),
        ],
    )?;
    figures.add("boids_10x", large / small);
    Ok(())
}
