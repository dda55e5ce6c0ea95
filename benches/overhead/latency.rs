//! Frames from a write in `Update` to the `Update` that sees its result.

use std::time::{Duration, Instant};

use bevy::{
    camera::RenderTarget,
    diagnostic::FrameCount,
    prelude::*,
    render::{
        gpu_readback::{Readback, ReadbackComplete},
        render_resource::{BufferUsages, TextureFormat},
        storage::ShaderBuffer,
    },
};
use bevy_kompute::prelude::*;

use crate::common::{Figures, median};

const WARM_UP: u32 = 60;
const FRAMES: u32 = 300;

/// Each way writes the number of the frame, and notes how old the latest is that has come back.
#[derive(Resource)]
struct Ways {
    increment: Algorithm,
    tensor: Tensor<u32>,
    buffer: Handle<ShaderBuffer>,
    latest: [u32; 2],
    ages: [Vec<u32>; 2],
}

pub fn run(mut app: App, figures: &mut Figures) -> Result {
    let world = app.world_mut();
    let gpu = world.resource::<Manager>().clone();
    let canvas = Image::new_target_texture(256, 256, TextureFormat::Rgba8UnormSrgb, None);
    let canvas = world.resource_mut::<Assets<Image>>().add(canvas);
    world.spawn((Camera2d, RenderTarget::from(canvas)));
    let mut buffer = ShaderBuffer::from(0_u32);
    buffer.buffer_description.usage |= BufferUsages::COPY_SRC | BufferUsages::COPY_DST;
    let buffer = world.resource_mut::<Assets<ShaderBuffer>>().add(buffer);
    world.spawn(Readback::buffer(buffer.clone()));
    let (increment, tensor) = (gpu.algorithm(Source::wgsl(crate::INCREMENT))?, gpu.zeros(1)?);
    app.insert_resource(Ways { increment, tensor, buffer, latest: [0; 2], ages: default() })
        .add_systems(Update, write_and_look)
        .add_observer(|ours: On<Downloaded<u32>>, mut ways: ResMut<Ways>| {
            ways.latest[0] = ours.values[0] - 1
        })
        .add_observer(|bevys: On<ReadbackComplete>, mut ways: ResMut<Ways>| {
            ways.latest[1] = bevys.to_shader_type()
        });

    for _ in 0..FRAMES {
        let start = Instant::now();
        app.update();
        std::thread::sleep((Duration::from_secs(1) / 60).saturating_sub(start.elapsed()));
    }
    let [ours, bevys] = app.world().resource::<Ways>().ages.clone().map(median);
    figures.add("latency_frames", ours.into());
    figures.add("latency_frames_bevy_readback", bevys.into());
    Ok(())
}

fn write_and_look(
    mut sequence: FrameSequence,
    mut ways: ResMut<Ways>,
    mut buffers: ResMut<Assets<ShaderBuffer>>,
    frame: Res<FrameCount>,
) -> Result {
    let Ways { increment, tensor, buffer, latest, ages } = &mut *ways;
    if frame.0 > WARM_UP {
        ages.iter_mut().zip(latest).for_each(|(ages, latest)| ages.push(frame.0 - *latest));
    }
    tensor.write(&[frame.0])?;
    sequence.dispatch(increment.arg(tensor))?.download(tensor)?;
    buffers.get_mut(&*buffer).ok_or("the buffer is gone")?.set_data(frame.0);
    Ok(())
}
