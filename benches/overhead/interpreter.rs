//! A simple kernel over a million elements, on the CPU back end with all its checks.

use bevy::prelude::*;
use bevy_kompute::{DeviceOptions, debug::Interpreter, prelude::*};

use crate::common::{Figures, race, timed};

const LEN: u32 = 1 << 20;
const SAXPY: &str = "
    @group(0) @binding(0) var<storage> x: array<f32>;
    @group(0) @binding(1) var<storage, read_write> y: array<f32>;
    @compute @workgroup_size(64)
    fn main(@builtin(global_invocation_id) id: vec3u) {
        if id.x < arrayLength(&y) { y[id.x] += 2.0 * x[id.x]; }
    }";

pub fn run(gpu: &Manager, figures: &mut Figures) -> Result {
    let on = |gpu: &Manager| -> Result<_> {
        let (x, y) =
            (gpu.tensor(&[0.5_f32].repeat(LEN as usize))?, gpu.zeros::<f32>(LEN as usize)?);
        let (mut sequence, mut runs) = (gpu.sequence(), 0.0);
        sequence.dispatch(gpu.algorithm(Source::wgsl(SAXPY))?.arg(&x).arg(&y))?.download(&y)?;
        Ok(move || {
            let time = timed(|| Ok(sequence.eval()?));
            runs += 1.0;
            if y.read()?.iter().all(|&sum| sum == runs) {
                time
            } else {
                Err("a sum is wrong".into())
            }
        })
    };
    let cpu = Manager::with_options(
        &DeviceOptions::default().interpreter(Interpreter::default().check_finite()),
    )?;
    let [interpreted, native] = race(
        12,
        [
            ("a million elements: interpreted", &mut on(&cpu)?),
            ("a million elements: the device", &mut on(gpu)?),
        ],
    )?;
    figures.add("interpreter_million_s", interpreted);
    figures.add("interpreter_vs_device", interpreted / native);
    Ok(())
}
