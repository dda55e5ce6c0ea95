//! A kernel whose cost can be set, and which counts its runs.

use bevy::prelude::*;
use bevy_kompute::{Dispatch, prelude::*};

const SPIN: &str = "
    @group(0) @binding(0) var<storage, read_write> states: array<vec2u>;
    @group(0) @binding(1) var<storage> rounds: u32;
    @compute @workgroup_size(64) fn main(@builtin(global_invocation_id) id: vec3u) {
        var state = states[id.x].x + id.x;
        for (var left = rounds; left > 0u; left--) { state = (state ^ (state >> 15u)) * 747796405u + 1u; }
        states[id.x] = vec2u(state, states[id.x].y + 1u);
    }";

pub struct Spin {
    gpu: Manager,
    algorithm: Algorithm,
    states: Tensor<UVec2>,
    rounds: Tensor<u32>,
}

impl Spin {
    pub fn new(gpu: &Manager, invocations: usize, rounds: u32) -> Result<Self> {
        Ok(Self {
            gpu: gpu.clone(),
            algorithm: gpu.algorithm(Source::wgsl(SPIN))?,
            states: gpu.zeros(invocations)?,
            rounds: gpu.tensor(&[rounds])?,
        })
    }

    pub fn dispatch(&self) -> Dispatch {
        self.algorithm.arg(&self.states).arg(&self.rounds)
    }

    pub fn set_rounds(&self, rounds: u32) -> Result {
        Ok(self.rounds.write(&[rounds])?)
    }

    pub fn runs(&self) -> Result<u32> {
        self.gpu.sequence().download(&self.states)?.eval()?;
        Ok(self.states.read()?[0].y)
    }
}
