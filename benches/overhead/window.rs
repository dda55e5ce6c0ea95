//! The time that the plugin takes from a frame, in a window whose vsync holds the queue's lock.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use bevy::{
    diagnostic::FrameCount,
    ecs::schedule::{ScheduleLabel, SingleThreadedExecutor},
    log::LogPlugin,
    prelude::*,
};
use bevy_kompute::prelude::*;

use crate::common::Figures;

const WARM_UP: usize = 20;
const FRAMES: usize = 220;

#[derive(Resource, Clone, Default)]
struct Clock(Arc<Mutex<Times>>);

#[derive(Default)]
struct Times {
    started: Option<Instant>,
    this_frame: Duration,
    frames: Vec<Duration>,
    objects: Vec<u64>,
}

// Exclusive, so that they run on the main thread.
fn start(world: &mut World) {
    world.resource::<Clock>().0.lock().unwrap().started = Some(Instant::now());
}

fn stop(world: &mut World) {
    let mut times = world.resource::<Clock>().0.lock().unwrap();
    let elapsed = times.started.take().unwrap().elapsed();
    times.this_frame += elapsed;
}

pub fn run(figures: &mut Figures) -> Result {
    let (clock, mut app) = (Clock::default(), App::new());
    let setup = |mut commands: Commands, gpu: Res<Manager>| -> Result {
        commands.spawn(Camera2d);
        commands.spawn((gpu.algorithm(Source::wgsl(crate::INCREMENT))?, gpu.zeros::<u32>(1)?));
        Ok(())
    };
    let record = |mut sequence: FrameSequence,
                  counter: Single<(&Algorithm, &Tensor<u32>)>,
                  frame: Res<FrameCount>|
     -> Result {
        counter.1.write(&[frame.0])?;
        Ok(sequence.dispatch(counter.0.arg(counter.1))?.download(counter.1).map(drop)?)
    };
    let end_frame = |clock: Res<Clock>, gpu: Res<Manager>, mut exit: MessageWriter<AppExit>| {
        let times = &mut *clock.0.lock().unwrap();
        times.frames.push(std::mem::take(&mut times.this_frame));
        times.objects.push(gpu.stats().objects_created);
        if times.frames.len() == FRAMES {
            exit.write(AppExit::Success);
        }
    };
    use KomputeSystems::*;
    // Enough threads that the game's frame runs while the renderer waits for the display.
    let pools = TaskPoolPlugin { task_pool_options: TaskPoolOptions::with_num_threads(8) };
    app.add_plugins((DefaultPlugins.set(pools).disable::<LogPlugin>(), KomputePlugin::default()));
    // In a parallel schedule the main thread also takes on the render world's systems, and their
    // wait for the display would count as ours.
    for schedule in [PreUpdate.intern(), Update.intern(), Last.intern()] {
        app.edit_schedule(schedule, |schedule| {
            _ = schedule.set_executor(SingleThreadedExecutor::new())
        });
    }
    app.insert_resource(clock.clone())
        .add_systems(Startup, setup)
        .add_systems(PreUpdate, (start.before(Load), stop.after(Deliver)))
        .add_systems(Update, (start, record, stop).chain())
        .add_systems(Last, (start.before(Submit), (stop, end_frame).chain().after(Submit)))
        .run();

    let mut times = clock.0.lock().unwrap();
    figures.add(
        "objects_created_after_warm_up",
        (times.objects[FRAMES - 1] - times.objects[WARM_UP]) as f64,
    );
    let frames = &mut times.frames[WARM_UP..];
    frames.sort();
    let milliseconds = |time: Duration| time.as_secs_f64() * 1000.0;
    figures
        .add("main_thread_ms", milliseconds(frames.iter().sum::<Duration>() / frames.len() as u32));
    figures.add("main_thread_ms_median", milliseconds(frames[frames.len() / 2]));
    figures.add("main_thread_ms_p95", milliseconds(frames[frames.len() * 95 / 100]));
    Ok(())
}
