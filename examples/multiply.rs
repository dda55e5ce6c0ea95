//! Multiplies two tensors on the GPU, and prints the product.

use bevy::prelude::*;
use bevy_kompute::prelude::*;

const MULTIPLY: &str = "
    @group(0) @binding(0) var<storage> a: array<f32>;
    @group(0) @binding(1) var<storage> b: array<f32>;
    @group(0) @binding(2) var<storage, read_write> product: array<f32>;

    @compute @workgroup_size(64)
    fn main(@builtin(global_invocation_id) id: vec3u) {
        if id.x < arrayLength(&product) { product[id.x] = a[id.x] * b[id.x]; }
    }";

fn main() -> AppExit {
    App::new()
        .add_plugins((MinimalPlugins, KomputePlugin::default()))
        .add_systems(Startup, multiply)
        .add_observer(print)
        .run()
}

// A sequence is a system: what it records runs on the GPU with this frame.
fn multiply(gpu: Res<Manager>, mut sequence: FrameSequence) -> Result {
    let (a, b) = (gpu.tensor(&[2.0_f32, 2.0, 2.0])?, gpu.tensor(&[1.0_f32, 2.0, 3.0])?);
    let product = gpu.zeros::<f32>(3)?;
    let multiply = gpu.algorithm(Source::wgsl(MULTIPLY))?;
    sequence.dispatch(multiply.arg(&a).arg(&b).arg(&product))?.download(&product)?;
    Ok(())
}

fn print(download: On<Downloaded<f32>>, mut exit: MessageWriter<AppExit>) {
    println!("{:?}", download.values);
    exit.write(AppExit::Success);
}
