//! Tensors of random numbers.

use bevy::math::{UVec2, uvec2};

use super::{
    Number,
    checks::{check_apart, check_len},
    template::wgsl,
};
use crate::{
    compute::{Operation, Recorder, Tensor},
    error::Result,
    shader::Element,
};

/// The push constants of `fill_random.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct RandomParams {
    /// The low half comes first.
    seed: UVec2,
    stream: u32,
    _pad: u32,
}

/// Fills a tensor with random numbers, which depend only on the seed, stream, counter and index.
///
/// Element `i` is the first number that `seed_rng(seed, i, stream)` gives in a shader that imports
/// `bevy_kompute::random`. The generator is Threefry-2x32-20, which is not for secrets.
///
/// ```
/// # use bevy_kompute::{kernels::Random, prelude::*};
/// let gpu = Manager::new()?;
/// let (noise, counter) = (gpu.zeros(100)?, gpu.zeros(1)?);
/// let mut draw = gpu.sequence();
/// draw.record(Random::normal(&noise, 7).counter(&counter))?.download(&noise)?.eval()?;
/// let first = noise.read()?.to_vec();
/// draw.eval()?;
/// assert_ne!(*noise.read()?, *first);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[doc(alias = "rng", alias = "rand", alias = "randn")]
#[derive(Clone, Debug)]
#[must_use = "an operation does nothing until a sequence records it"]
pub struct Random<T: Number> {
    output: Tensor<T>,
    /// The function in `random.wgsl` that draws a number.
    draw: &'static str,
    seed: u64,
    stream: u32,
    counter: Option<Tensor<u32>>,
}

impl Random<u32> {
    /// 32 random bits each.
    pub fn bits(output: &Tensor<u32>, seed: u64) -> Self {
        Self::new(output, "next_u32", seed)
    }
}

impl Random<f32> {
    /// Uniform from 0 up to, but never, 1.
    pub fn uniform(output: &Tensor<f32>, seed: u64) -> Self {
        Self::new(output, "next_uniform", seed)
    }

    /// Normal, with mean 0 and deviation 1. The last digits may differ between devices.
    pub fn normal(output: &Tensor<f32>, seed: u64) -> Self {
        Self::new(output, "next_normal", seed)
    }
}

impl<T: Number> Random<T> {
    fn new(output: &Tensor<T>, draw: &'static str, seed: u64) -> Self {
        Self { output: output.clone(), draw, seed, stream: 0, counter: None }
    }

    /// Chooses among the seed's independent streams. The default is 0.
    pub fn stream(self, stream: u32) -> Self {
        Self { stream, ..self }
    }

    /// Mixes in the one element of `counter`, and then adds 1 to it on the GPU, so that a replayed
    /// sequence gets fresh numbers. A counter of 0 gives the same numbers as none.
    pub fn counter(self, counter: &Tensor<u32>) -> Self {
        Self { counter: Some(counter.clone()), ..self }
    }
}

impl<T: Number> Operation for Random<T> {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let gpu = recorder.manager();
        let template =
            wgsl!("kernels/fill_random").declare::<RandomParams>().define("DRAW", self.draw);
        let seed = uvec2(self.seed as u32, (self.seed >> 32) as u32);
        let params = RandomParams { seed, stream: self.stream, _pad: 0 };
        let pass = |entry_point, len| -> Result<_> {
            Ok(template.clone().dispatch_each(gpu, entry_point, len)?.push(params))
        };
        // The counter may start at an offset that cannot be bound.
        let current = recorder.scratch::<u32>(1)?;
        let fill =
            pass("fill_random", self.output.len())?.arg(&current).arg(&self.output.untyped());
        let Some(counter) = &self.counter else {
            return recorder.fill(&current, 0)?.dispatch(fill).map(drop);
        };
        check_len("the counter of Random", 1, counter.len())?;
        check_apart("Random", ("counter", counter), ("output", &self.output))?;
        recorder
            .copy(counter, &current)?
            .dispatch(fill)?
            .dispatch(pass("advance_counter", 1)?.arg(&current))?
            .copy(&current, counter)?;
        Ok(())
    }
}
