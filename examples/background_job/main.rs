//! A job renders a detailed picture, a few slices in each frame, while the scene goes on moving.
//! If the driver resets the device meanwhile, the job resumes from its last snapshot.

#[path = "../common/mod.rs"]
mod common;
mod julia;
mod scene;

use bevy::{
    prelude::*,
    render::error_handler::{ErrorType, RenderErrorHandler, RenderErrorPolicy},
};
use bevy_kompute::{DeviceKind, GpuRecovered, TextureFormat, prelude::*};
use clap::Parser;
use common::{Flags, Progress, Report, SIZE};
use julia::Julia;

/// The side of the shader's workgroup. Each is a slice.
const TILE: u32 = 8;
/// A fast card would be done before anyone had looked.
const LEAST_FRAMES: u32 = 120;

#[derive(Parser, Resource, Clone)]
#[command(about = "Renders a detailed picture as a job, while the scene goes on moving")]
struct Options {
    /// Samples along each side of a pixel. The default is 10, and 2 on a software driver.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=12))]
    samples: Option<u8>,
    #[command(flatten)]
    flags: Flags,
}

#[derive(Resource)]
struct Easel {
    /// What the job paints. Work on a drawn tensor stays on the engine's queue, so it is not drawn.
    picture: ImageTensor<[u8; 4]>,
    shown: ImageTensor<[u8; 4]>,
    palette: Tensor<UVec4>,
    number: usize,
    samples: u8,
    frames_during_job: u32,
}

fn main() -> AppExit {
    let options = Options::parse();
    common::app("Background job", options.flags.clone(), true)
        .add_plugins(scene::plugin)
        .insert_resource(options)
        .insert_resource(RenderErrorHandler(|error, world, _| match error.ty {
            ErrorType::DeviceLost => RenderErrorPolicy::Recover(default()),
            _ => {
                world.write_message(AppExit::error());
                RenderErrorPolicy::StopRendering
            }
        }))
        .add_systems(Startup, setup)
        .add_systems(Update, (start, steer, show).chain())
        .add_systems(Report, report)
        .add_observer(end)
        // Only the GPU had what is shown.
        .add_observer(|_: On<GpuRecovered>, mut job: Single<&mut Job>| job.set_changed())
        .run()
}

fn setup(
    mut commands: Commands,
    gpu: Res<Manager>,
    assets: Res<AssetServer>,
    options: Res<Options>,
    mut drawing: Drawing,
) -> Result {
    let image = || gpu.image(ImageSize::D2(SIZE.x, SIZE.y), TextureFormat::Rgba8Unorm);
    let is_software = gpu.device().kind == DeviceKind::Software;
    let easel = Easel {
        picture: image()?,
        shown: image()?,
        palette: gpu.tensor(&julia::palette())?,
        number: 0,
        samples: options.samples.unwrap_or(if is_software { 2 } else { 10 }),
        frames_during_job: 0,
    };
    let whole = Node { width: percent(100), height: percent(100), ..default() };
    commands.spawn((ImageNode::new(drawing.image(&easel.shown)?), whole, GlobalZIndex(-1)));
    commands.insert_resource(easel);
    let shader = AlgorithmAsset::new(assets.load("shaders/julia.wgsl"));
    commands.spawn(shader.with(Source::declare::<Julia>));
    Ok(())
}

fn start(
    mut commands: Commands,
    gpu: Res<Manager>,
    painter: Single<(Entity, &Algorithm, Has<Job>)>,
    mut easel: ResMut<Easel>,
    keys: Res<ButtonInput<KeyCode>>,
) -> Result {
    let (entity, paint, has_job) = *painter;
    if has_job && !keys.just_pressed(KeyCode::Space) {
        return Ok(());
    }
    easel.number += usize::from(has_job);
    let dispatch = (paint.bind("picture", &easel.picture).bind("palette", &easel.palette))
        .push(Julia::new(easel.number, easel.samples));
    let most = (SIZE / TILE).element_product() / LEAST_FRAMES;
    // A job that is replaced is cancelled.
    commands.entity(entity).insert(Job::sliced(&gpu, dispatch)?.max_steps_per_frame(most));
    Ok(())
}

fn steer(mut job: Single<&mut Job>, keys: Res<ButtonInput<KeyCode>>, mut easel: ResMut<Easel>) {
    let is_running = matches!(job.state(), JobState::Running);
    easel.frames_during_job += u32::from(is_running);
    match keys.get_just_pressed().next() {
        Some(KeyCode::KeyC) => job.cancel(),
        Some(KeyCode::KeyP) if is_running => job.pause(),
        Some(KeyCode::KeyP) => job.resume(),
        _ => {}
    }
}

fn show(mut sequence: FrameSequence, _: Single<(), Changed<Job>>, easel: Res<Easel>) -> Result {
    sequence.copy(&easel.picture, &easel.shown)?;
    Ok(())
}

fn end(
    ended: On<JobEnded>,
    flags: Res<Flags>,
    mut progress: ResMut<Progress>,
    mut exit: MessageWriter<AppExit>,
) {
    if matches!(ended.state, JobState::Failed(_)) {
        exit.write(AppExit::error());
    } else if flags.is_unattended() && *progress == Progress::Running {
        *progress = Progress::Finished;
    }
}

fn report(
    job: Single<&Job>,
    easel: Res<Easel>,
    gpu: Res<Manager>,
    mut exit: MessageWriter<AppExit>,
) -> Result {
    println!("frames_during_job={}", easel.frames_during_job);
    println!("dedicated_queue={}", u8::from(job.queue().unwrap_or_default() != Queue::Main));
    println!("recoveries={}", gpu.stats().recoveries);
    println!("submits={}", gpu.stats().submits);
    println!("progress={}", job.progress().unwrap_or(0.0));
    if matches!(job.state(), JobState::Finished) {
        let (julia, palette) = (Julia::new(easel.number, easel.samples), julia::palette());
        let (picture, tiles) = (easel.picture.read()?, SIZE / TILE);
        // One pixel of each slice, at a place that moves from one to the next.
        let is_wrong = |&i: &u32| {
            let at = uvec2(i % tiles.x, i / tiles.x) * TILE + uvec2(i, i / TILE) % TILE;
            let expected = julia.pixel(at.as_ivec2() - SIZE.as_ivec2() / 2, &palette);
            picture[(at.y * SIZE.x + at.x) as usize] != expected
        };
        let wrong = (0..tiles.element_product()).filter(is_wrong).count();
        println!("wrong_slices={wrong}");
        if wrong > 0 {
            exit.write(AppExit::error());
        }
    }
    Ok(())
}
