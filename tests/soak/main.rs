//! A long game in a window that keeps changing its size, with a job running. It fails if a frame
//! hangs, if memory or Vulkan objects keep growing, or if anything outlives the app.

mod churn;
#[path = "../../examples/common/first_frames.rs"]
mod first_frames;
mod levels;

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use bevy::{
    prelude::*,
    render::RenderPlugin,
    window::{PresentMode, WindowResized},
    winit::WinitSettings,
};
use bevy_kompute::{KomputeInitPlugin, prelude::*};
use clap::Parser;
use levels::Levels;

/// Far longer than any frame takes.
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Parser, Clone, Copy)]
struct Options {
    /// Runs at least this many frames.
    #[arg(long, default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(400..))]
    frames: u32,
    /// Resizes the window at least this often.
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..))]
    resizes: u32,
}

#[derive(Default)]
struct Outcome {
    gpu: Option<Manager>,
    levels: Levels,
    resizes: u32,
}

fn main() -> Result {
    let options = Options::parse();
    let (frames, outcome) = (Arc::new(AtomicU32::new(0)), Arc::new(Mutex::new(Outcome::default())));
    watch_for_hangs(frames.clone());

    let (count, shared) = (frames.clone(), outcome.clone());
    let drive = move |gpu: Res<Manager>,
                      mut window: Single<&mut Window>,
                      mut resized: MessageReader<WindowResized>,
                      mut exit: MessageWriter<AppExit>| {
        let (frame, outcome) =
            (count.fetch_add(1, Ordering::Relaxed), &mut *shared.lock().unwrap());
        outcome.gpu = Some(gpu.clone());
        outcome.levels.note(&gpu);
        outcome.resizes += u32::from(resized.read().count() > 0);
        if frame % (options.frames / options.resizes).max(2) == 0 {
            window.resolution.set_physical_resolution(64 + frame % 61, 48 + frame % 37);
        }
        if frame >= options.frames && outcome.resizes >= options.resizes {
            exit.write(AppExit::Success);
        }
        assert!(frame < 10 * options.frames, "the window does not change its size");
    };
    let window =
        Window { resolution: (64, 48).into(), present_mode: PresentMode::AutoNoVsync, ..default() };
    let engine = DefaultPlugins
        .set(WindowPlugin { primary_window: Some(window), ..default() })
        .set(RenderPlugin { synchronous_pipeline_compilation: true, ..default() });
    let exit = App::new()
        .add_plugins((
            KomputeInitPlugin::default(),
            engine,
            KomputePlugin::default(),
            first_frames::plugin,
            churn::plugin,
        ))
        .insert_resource(WinitSettings::continuous())
        .add_systems(Update, drive)
        .run();
    assert!(exit.is_success());

    let Outcome { gpu, levels, resizes } = std::mem::take(&mut *outcome.lock().unwrap());
    println!("frames={}\nresizes={resizes}", frames.load(Ordering::Relaxed));
    levels.check();
    let gpu = gpu.ok_or("no frame has run")?;
    gpu.wait_idle()?;
    let left = gpu.memory_report();
    println!("tensors_at_exit={}", left.tensors.len());
    assert!(left.tensors.is_empty(), "tensors have outlived the app:\n{left}");
    Ok(())
}

/// Ends the process if the count stands still, as it does too if the exit hangs.
fn watch_for_hangs(frames: Arc<AtomicU32>) {
    std::thread::spawn(move || {
        loop {
            let before = frames.load(Ordering::Relaxed);
            std::thread::sleep(PATIENCE);
            if frames.load(Ordering::Relaxed) == before {
                eprintln!("nothing has happened since frame {before}");
                std::process::abort();
            }
        }
    });
}
