//! Trains a logistic regression on the GPU that draws the scene, while the picture follows the
//! weights. A left click adds a sample of one class, and a right click one of the other. On a
//! touch screen, tap for the one, and tap while another finger is down for the other.

#[path = "../common/mod.rs"]
mod common;
mod data;
mod plot;

use bevy::prelude::*;
use bevy_kompute::{learn::LogisticRegression, prelude::*};
use clap::Parser;
use common::{Progress, Report, screen::Mouse};
use data::{DataSet, Sample};

#[derive(Parser, Resource, Clone)]
#[command(about = "Trains a logistic regression while the picture follows its weights")]
struct Options {
    /// The samples to start with.
    #[arg(long, value_enum, default_value_t)]
    data: DataSet,
    /// Trains exactly this many steps, spread over frames, and ends.
    #[arg(long, value_name = "N")]
    steps: Option<u32>,
    #[command(flatten)]
    flags: common::Flags,
}

/// The frames in which new weights reached ECS.
#[derive(Resource, Default)]
struct ModelUpdates(u32);

/// The Android app starts here too.
pub fn main() -> AppExit {
    let options = Options::parse();
    common::app("Logistic regression", options.flags.clone(), options.steps.is_some())
        .add_plugins(plot::plugin)
        .insert_resource(options.data)
        .insert_resource(options)
        .init_resource::<ModelUpdates>()
        .add_systems(Startup, spawn_model)
        .add_systems(Update, (click, tap, learn_new_samples, follow_training).chain())
        .add_systems(Report, report)
        .run()
}

fn spawn_model(mut commands: Commands, gpu: Res<Manager>, options: Res<Options>) -> Result {
    let model = LogisticRegression::new(&gpu, 2)?;
    // A given number of steps is spread over about a hundred frames.
    let steps_per_frame = options.steps.map_or(2, |steps| steps.div_ceil(100));
    let mut job = model.job()?.max_steps_per_frame(steps_per_frame);
    job.set_steps(options.steps.map(u64::from));
    commands.spawn((model, job));
    commands.spawn_batch(options.data.samples()?);
    Ok(())
}

fn click(mut commands: Commands, mouse: Mouse, data: Res<DataSet>) {
    let Some(features) = mouse.place().and_then(|place| plot::features_at(place, *data)) else {
        return;
    };
    for (button, class) in [(MouseButton::Left, true), (MouseButton::Right, false)] {
        if mouse.buttons.just_pressed(button) {
            commands.spawn(Sample { features, class });
        }
    }
}

fn tap(
    mut commands: Commands,
    touches: Res<Touches>,
    screen: Mouse,
    data: Res<DataSet>,
    mut was_held: Local<bool>,
) {
    let is_held = touches.iter().next().is_some();
    // The finger that was held adds nothing when it is lifted.
    for touch in touches.iter_just_released().filter(|_| is_held || !*was_held) {
        let features =
            screen.in_scene(touch.position()).and_then(|place| plot::features_at(place, *data));
        commands.spawn_batch(features.map(|features| Sample { features, class: !is_held }));
    }
    *was_held = is_held && (*was_held || touches.any_just_released());
}

fn learn_new_samples(
    mut model: Single<&mut LogisticRegression>,
    samples: Query<&Sample, Added<Sample>>,
) -> Result {
    for sample in &samples {
        model.add_samples(&sample.features.to_array(), &[f32::from(sample.class)])?;
    }
    Ok(())
}

fn follow_training(
    model: Single<&LogisticRegression, Changed<LogisticRegression>>,
    options: Res<Options>,
    mut updates: ResMut<ModelUpdates>,
    mut progress: ResMut<Progress>,
    mut last_step: Local<u32>,
) {
    let step = model.parameters().steps();
    updates.0 += u32::from(std::mem::replace(&mut *last_step, step) != step);
    if !matches!(*progress, Progress::Reported(_)) && options.steps == Some(step) {
        *progress = Progress::Finished;
    }
}

fn report(
    model: Single<&LogisticRegression>,
    samples: Query<&Sample>,
    updates: Res<ModelUpdates>,
) -> Result {
    let parameters = model.parameters();
    let mut right = 0;
    for sample in &samples {
        right +=
            u32::from((parameters.predict(&sample.features.to_array())? > 0.5) == sample.class);
    }
    println!("w0={}", parameters.weights()[0]);
    println!("w1={}", parameters.weights()[1]);
    println!("bias={}", parameters.bias());
    println!("accuracy={}", right as f32 / model.samples() as f32);
    println!("samples={}", model.samples());
    println!("steps={}", parameters.steps());
    println!("model_updates={}", updates.0);
    Ok(())
}
