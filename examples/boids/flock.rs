//! The simulation, which the benchmark runs too.

use bevy::prelude::*;
use bevy_kompute::bytemuck::Zeroable;
use bevy_kompute::{Recorder, kernels::NeighborGrid, prelude::*};

/// How far a boid sees, which is the unit of length.
pub const SIGHT: f32 = 1.0;
/// Boids in each square unit.
const DENSITY: f32 = 2.5;

#[derive(Clone, Copy, Element)]
#[repr(C)]
pub struct Boid {
    pub position: Vec2,
    pub velocity: Vec2,
}

#[derive(Resource, Clone, Copy, Element)]
#[repr(C)]
pub struct Rules {
    pub half_size: Vec2,
    pub lure: Vec2,
    /// 1 draws boids to the lure, and -1 drives them from it.
    pub pull: f32,
    pub alignment: f32,
    pub cohesion: f32,
    pub separation: f32,
    pub sight: f32,
    pub seconds: f32,
}

impl Rules {
    /// The world grows with the count.
    pub fn new(count: u32) -> Self {
        let half_size = vec2(8.0, 4.5) * (count.max(500) as f32 / DENSITY / (16.0 * 9.0)).sqrt();
        Self {
            half_size,
            alignment: 4.0,
            cohesion: 1.5,
            separation: 3.0,
            sight: SIGHT,
            ..Self::zeroed()
        }
    }
}

/// Lets the shader import the structs above.
pub fn declare(source: Source) -> Source {
    source.declare::<Boid>().declare::<Rules>()
}

#[derive(Component, Clone)]
pub struct Flock {
    pub boids: Tensor<Boid>,
    grid: NeighborGrid,
}

impl Flock {
    /// Boids anywhere, with any heading.
    pub fn new(gpu: &Manager, count: u32) -> Result<Self> {
        let (size, mut rng) = (2.0 * Rules::new(count).half_size, fastrand::Rng::with_seed(1));
        let boid = |_| Boid {
            position: (vec2(rng.f32(), rng.f32()) - 0.5) * size,
            velocity: Vec2::from_angle(rng.f32() * std::f32::consts::TAU) * 3.0,
        };
        Ok(Self {
            boids: gpu
                .builder()
                .label("boids")
                .tensor(&(0..count).map(boid).collect::<Vec<_>>())?,
            grid: NeighborGrid::new_2d(gpu, Rect::from_center_size(Vec2::ZERO, size), SIGHT)?,
        })
    }

    pub fn step(&self, steer: &Algorithm, rules: Rules) -> impl Operation + use<> {
        Step { flock: self.clone(), steer: steer.clone(), rules }
    }
}

struct Step {
    flock: Flock,
    steer: Algorithm,
    rules: Rules,
}

impl Operation for Step {
    fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
        let Flock { boids, grid } = &self.flock;
        let next = recorder.scratch::<Boid>(boids.len())?;
        let steer = self.steer.bind("boids", boids).bind("next", &next).bind("neighbor_grid", grid);
        recorder.record(grid.build(boids))?.dispatch(steer.push(self.rules))?.copy(&next, boids)?;
        Ok(())
    }
}
