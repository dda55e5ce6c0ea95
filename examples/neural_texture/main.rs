//! A network learns a picture while you watch: it takes a place, and gives the colour there.
//!
//! It trains as a job. In each frame that brings new weights it paints a tensor, which a material
//! draws with no copy.

#[path = "../common/mod.rs"]
mod common;
mod picture;
mod poster;
mod view;

use std::{path::PathBuf, time::Duration};

use bevy::prelude::*;
use bevy_kompute::{learn::*, prelude::*};
use clap::Parser;
use common::{Progress, Report};
use picture::Picture;

/// A batch has one pixel in this many.
const THINNING: u32 = 128;
/// The steps over which the learning rate falls, unless `--steps` says otherwise.
const COOLING_STEPS: u32 = 4000;

#[derive(Parser, Resource, Clone)]
#[command(about = "A network learns a picture while you watch")]
struct Options {
    /// A PNG or JPEG file to learn. One with a side over 512 pixels is scaled down.
    #[arg(long, value_name = "FILE")]
    image: Option<PathBuf>,
    /// Trains exactly this many steps, as fast as it can, and ends.
    #[arg(long, value_name = "N")]
    steps: Option<u32>,
    #[command(flatten)]
    flags: common::Flags,
}

/// The network's inputs for the whole picture, and its outputs.
#[derive(Resource)]
struct Canvas {
    places: Tensor<f32>,
    colors: Tensor<f32>,
}

fn main() -> AppExit {
    let options = Options::parse();
    let picture = match options.image.as_deref().map_or_else(|| Ok(poster::paint()), Picture::open)
    {
        Ok(picture) => picture,
        Err(error) => {
            eprintln!("error: {error}");
            return AppExit::error();
        }
    };
    common::app("Neural texture", options.flags.clone(), options.steps.is_some())
        .add_plugins(view::plugin)
        .insert_resource(picture)
        .insert_resource(options)
        .add_systems(Startup, (setup, view::spawn).chain())
        .add_systems(Update, (start_again, paint.run_if(gpu_keeping_up)).chain())
        .add_observer(finish)
        .add_systems(Report, report)
        .run()
}

fn setup(
    mut commands: Commands,
    gpu: Res<Manager>,
    picture: Res<Picture>,
    options: Res<Options>,
) -> Result {
    // The finest grid has a cell for each pixel, and a table has an entry for every eighth.
    let (finest, pixels) = (picture.size.max_element().max(4), picture.size.element_product());
    let table_len = (pixels / 8).next_power_of_two().max(16);
    let grid = Encoding::HashGrid { levels: 8, coarsest: (finest / 16).max(2), finest, table_len };
    let shape = Architecture::new(&[2, 32, 3], Activation::Relu)?.encoded(grid)?;
    let network = Network::new(&gpu, &Weights::seeded(&shape, 1))?;

    let places = picture.places();
    let dataset = Dataset::new(&gpu, [2, 3], &places, &picture.colors)?;
    let steps = options.steps.unwrap_or(COOLING_STEPS).max(1);
    // Most entries of the grid get no gradient in a step, so the others' must not be damped.
    let adam = OptimizerSettings::adam(0.02).betas(0.9, 0.99).epsilon(1e-15);
    let adam = adam.schedule(RateSchedule::Cosine { steps, factor: 0.05 });
    let settings =
        TrainerSettings::new(Loss::Mse, adam).batch((pixels / THINNING).max(256) as usize);
    let model = Model::training(&Trainer::new(&network, &dataset, settings)?)?;
    let job = match options.steps {
        Some(steps) => {
            commands.insert_resource(JobBudget::new(Duration::from_millis(500)));
            model.job()?.steps(steps.into()).max_steps_per_frame(100)
        }
        // A graphics card would be done before the eye could follow.
        None => {
            commands.insert_resource(JobBudget::new(Duration::from_millis(10)));
            model.job()?.max_steps_per_frame(2)
        }
    };
    commands.insert_resource(Start(model.checkpoint()?));
    commands.spawn((model, job));
    let (places, colors) = (gpu.tensor(&places)?, gpu.zeros(picture.colors.len())?);
    commands.insert_resource(Canvas { places, colors });
    Ok(())
}

/// The model before its first step.
#[derive(Resource)]
struct Start(Checkpoint);

fn start_again(
    keys: Res<ButtonInput<KeyCode>>,
    start: Res<Start>,
    mut model: Single<&mut Model>,
) -> Result {
    if keys.just_pressed(KeyCode::Space) {
        model.restore(&start.0)?;
    }
    Ok(())
}

fn paint(
    mut sequence: FrameSequence,
    model: Single<&Model>,
    canvas: Res<Canvas>,
    options: Res<Options>,
    mut painted: Local<Option<u32>>,
) -> Result {
    // A run to a given end leaves its time to training.
    let stride = options.steps.map_or(1, |steps| steps.div_ceil(8).max(1));
    let stage = Some(model.progress().steps / stride);
    if model.is_ready() && std::mem::replace(&mut *painted, stage) != stage {
        sequence.record(model.network().forward(&canvas.places, &canvas.colors))?;
    }
    Ok(())
}

fn finish(ended: On<JobEnded>, mut progress: ResMut<Progress>, mut exit: MessageWriter<AppExit>) {
    match ended.state {
        JobState::Finished if !matches!(*progress, Progress::Reported(_)) => {
            *progress = Progress::Finished;
        }
        JobState::Failed(_) => _ = exit.write(AppExit::error()),
        _ => {}
    }
}

fn report(
    gpu: Res<Manager>,
    model: Single<&Model>,
    canvas: Res<Canvas>,
    picture: Res<Picture>,
) -> Result {
    let Canvas { places, colors } = &*canvas;
    gpu.sequence().record(model.network().forward(places, colors))?.download(colors)?.eval()?;
    let miss = |(found, wanted): (&f32, &f32)| f64::from(found.clamp(0.0, 1.0) - wanted).powi(2);
    let total: f64 = colors.read()?.iter().zip(&picture.colors).map(miss).sum();
    println!("width={}\nheight={}", picture.size.x, picture.size.y);
    println!("parameters={}", model.network().architecture().parameter_len());
    println!("steps={}", model.progress().steps);
    println!("psnr={:.2}", -10.0 * (total / picture.colors.len() as f64).log10());
    Ok(())
}
