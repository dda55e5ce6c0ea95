//! The default picture: a sunset with hard edges, stars of one pixel, and a grid that grows finer
//! than the pixels.

use bevy::prelude::*;

use crate::picture::Picture;

const SIDE: u32 = 256;
/// Samples along each side of a pixel.
const SAMPLES: u32 = 3;
const HORIZON: f32 = 0.62;
const SUN: Vec2 = vec2(0.5, 0.39);

pub fn paint() -> Picture {
    let pixel = |at: u32| {
        let corner = SAMPLES * uvec2(at % SIDE, at / SIDE);
        let place = |k| (corner + uvec2(k % SAMPLES, k / SAMPLES)).as_vec2() + 0.5;
        let all =
            (0..SAMPLES.pow(2)).map(|k| color(place(k) / (SAMPLES * SIDE) as f32).min(Vec3::ONE));
        ((all.sum::<Vec3>() / SAMPLES.pow(2) as f32 * 255.0).round() / 255.0).to_array()
    };
    Picture { size: UVec2::splat(SIDE), colors: (0..SIDE * SIDE).flat_map(pixel).collect() }
}

fn random(seed: u32) -> f32 {
    fastrand::Rng::with_seed(seed.into()).f32()
}

/// A jagged line, from 0 to 1.
fn ridge(x: f32, seed: u32) -> f32 {
    let octave = |level: u32| {
        let along = x * (5 << level) as f32;
        let height = |step| random(seed + 1000 * level + along as u32 + step);
        height(0).lerp(height(1), along.fract()) / (2 << level) as f32
    };
    (0..5).map(octave).sum()
}

fn color(at: Vec2) -> Vec3 {
    if at.y > HORIZON { ground(at) } else { city(at).or(mountains(at)).unwrap_or(sky(at)) }
}

fn sky(at: Vec2) -> Vec3 {
    let (low, from_sun) = (at.y / HORIZON, at.distance(SUN));
    let stripe = (at.y * 34.0).fract() < (at.y - 0.3) * 2.6;
    if from_sun < 0.235 && !stripe {
        return vec3(1.0, 0.93, 0.35).lerp(vec3(1.0, 0.2, 0.5), ((at.y - 0.16) / 0.42).max(0.0));
    }
    let pixel = (at * SIDE as f32).as_uvec2();
    let star = ((random(pixel.y * SIDE + pixel.x) - 0.985) * 70.0).max(0.0) * (1.0 - low);
    let glow = vec3(0.4, 0.08, 0.16) * (-9.0 * (from_sun - 0.235).max(0.0)).exp();
    vec3(0.03, 0.02, 0.14).lerp(vec3(0.5, 0.1, 0.45), low * low) + glow + star
}

fn mountains(at: Vec2) -> Option<Vec3> {
    let range = |(seed, height, color): (u32, f32, Vec3)| {
        let valley = 0.12 + 1.9 * (at.x - 0.5).abs();
        let depth = at.y - (HORIZON - height * valley * (0.3 + ridge(at.x, seed)));
        let facet = (7.0 * ridge(at.x + 0.6 * depth.abs(), seed + 77)).floor() / 7.0;
        let rim = if depth < 0.005 { vec3(0.2, 0.55, 0.6) } else { Vec3::ZERO };
        (depth > 0.0).then(|| color * (0.5 + 1.2 * facet) + rim)
    };
    [(3, 0.17, vec3(0.08, 0.06, 0.24)), (40, 0.33, vec3(0.22, 0.1, 0.42))]
        .into_iter()
        .find_map(range)
}

fn city(at: Vec2) -> Option<Vec3> {
    let pixel = (at * SIDE as f32).as_uvec2();
    let height = (0.25 - (at.x - 0.5).abs()) * (0.12 + 0.62 * random(pixel.x / 7 + 5));
    let is_window = pixel.x % 7 % 2 == 1 && pixel.y.is_multiple_of(3);
    let is_lit = is_window && random(pixel.x * SIDE + pixel.y) < 0.55;
    (HORIZON - at.y < height)
        .then(|| if is_lit { vec3(1.0, 0.9, 0.6) } else { vec3(0.05, 0.03, 0.13) })
}

fn ground(at: Vec2) -> Vec3 {
    let near = (at.y - HORIZON) / (1.0 - HORIZON);
    let floor = vec2(5.0 * (at.x - 0.5), 3.0) / (near + 0.09);
    let is_line = (floor - floor.round()).abs().min_element() < 0.035;
    let shine = vec3(0.6, 0.12, 0.3) * (-30.0 * (at.x - 0.5).powi(2) - 2.2 * near).exp();
    let tile = if is_line { vec3(0.15, 0.9, 1.0) } else { vec3(0.05, 0.02, 0.16) + shine };
    tile.lerp(vec3(0.85, 0.25, 0.7), (-11.0 * near).exp())
}
