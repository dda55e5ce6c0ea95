//! What the job draws, and the same on the CPU to check it by.

use bevy::prelude::*;
use bevy_kompute::prelude::*;

/// The most that fit: a point that has just escaped is up to 5 from the origin, and is squared.
const FRACTION_BITS: u32 = 13;
const ITERATIONS: usize = 400;
const CONSTANTS: [Vec2; 3] = [vec2(-0.8, 0.156), vec2(-0.4, 0.6), vec2(-0.70176, -0.3842)];

#[derive(Clone, Copy, Element)]
#[repr(C)]
pub struct Julia {
    c: IVec2,
    /// The width of a pixel.
    pixel: i32,
    /// The samples along each side of a pixel.
    samples: i32,
    fraction_bits: u32,
    _padding: u32,
}

impl Julia {
    pub fn new(number: usize, samples: u8) -> Self {
        let c = (CONSTANTS[number % CONSTANTS.len()] * (1 << FRACTION_BITS) as f32).as_ivec2();
        Self { c, pixel: 20, samples: samples.into(), fraction_bits: FRACTION_BITS, _padding: 0 }
    }

    /// The colour of the pixel that is `offset` from the picture's middle.
    pub fn pixel(&self, offset: IVec2, palette: &[UVec4]) -> [u8; 4] {
        let all = self.samples * self.samples;
        let colour = |i| {
            let sample = offset * self.samples + ivec2(i % self.samples, i / self.samples);
            let [mut x, mut y] = (sample * self.pixel / self.samples).to_array();
            let mut count = 0;
            while count < ITERATIONS && x * x + y * y <= 4 << (2 * FRACTION_BITS) {
                (x, y) = ((x * x - y * y) >> FRACTION_BITS, (2 * x * y) >> FRACTION_BITS);
                (x, y, count) = (x + self.c.x, y + self.c.y, count + 1);
            }
            palette[count]
        };
        ((0..all).map(colour).sum::<UVec4>() / all as u32).to_array().map(|level| level as u8)
    }
}

/// A linear colour for each number of iterations.
pub fn palette() -> Vec<UVec4> {
    let stops = [
        (0.0, vec3(0.004, 0.005, 0.016)),
        (0.03, vec3(0.004, 0.008, 0.035)),
        (0.09, vec3(0.0, 0.1, 0.26)),
        (0.22, vec3(0.15, 0.6, 0.7)),
        (0.4, vec3(1.0, 0.9, 0.7)),
        (0.65, vec3(1.0, 0.3, 0.03)),
        (1.0, vec3(0.15, 0.01, 0.04)),
    ];
    let curve = UnevenSampleAutoCurve::new(stops).expect("there are several stops");
    let colour = |count| curve.sample_clamped(count as f32 / ITERATIONS as f32).extend(1.0);
    (0..=ITERATIONS).map(|count| (colour(count) * 255.0).round().as_uvec4()).collect()
}
