//! What every demo shares: its flags, a window or an image to draw in, and its ending.

#![allow(dead_code, reason = "each demo uses a part of it")]

mod first_frames;
#[cfg(feature = "learn")]
pub mod pace;
#[cfg(feature = "learn")]
pub mod returns;
pub mod screen;

use std::{path::PathBuf, time::Duration};

use bevy::{
    app::ScheduleRunnerPlugin,
    camera::RenderTarget,
    ecs::schedule::ScheduleLabel,
    prelude::*,
    render::{
        RenderPlugin,
        render_resource::TextureFormat,
        view::screenshot::{Screenshot, ScreenshotCaptured},
    },
    time::TimeUpdateStrategy,
    window::{ExitCondition, ExitSystems},
    winit::WinitPlugin,
};
use bevy_kompute::{AlgorithmFailed, prelude::*};

pub const SIZE: UVec2 = UVec2::new(1280, 720);
/// How long a headless demo runs if nothing else says when it ends.
const HEADLESS_FRAMES: u32 = 300;
/// Assets load, and the renderer catches up, in the frames before a screenshot.
const SETTLING_FRAMES: u32 = 10;

#[derive(clap::Args, Resource, Clone)]
pub struct Flags {
    /// Draws off screen. This is the default where there is no display.
    #[arg(long)]
    headless: bool,
    /// Ends after this many frames.
    #[arg(long, value_name = "N")]
    frames: Option<u32>,
    /// Saves the last frame as a PNG file.
    #[arg(long, value_name = "FILE")]
    screenshot: Option<PathBuf>,
}

impl Flags {
    /// Whether nobody is there to close the demo.
    pub fn is_unattended(&self) -> bool {
        self.headless || self.screenshot.is_some()
    }
}

/// Runs once when the demo ends, to print its results.
#[derive(ScheduleLabel, Clone, Debug, PartialEq, Eq, Hash)]
pub struct Report;

/// How far the demo is.
#[derive(Resource, Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    /// Algorithms are still compiling, so frames do not count yet.
    Loading,
    Running,
    /// A demo sets this to end by itself.
    Finished,
    /// The results are printed, and this many frames have followed.
    Reported(u32),
}

/// The image that a headless demo draws in.
#[derive(Resource)]
struct Canvas(Handle<Image>);

/// An app with the engine and the plugin. `ends_itself` says that the demo will set
/// [`Progress::Finished`].
pub fn app(title: &str, mut flags: Flags, ends_itself: bool) -> App {
    let has_display = std::env::var_os("DISPLAY").is_some_and(|name| !name.is_empty());
    flags.headless |= cfg!(target_os = "linux") && !has_display;
    if !ends_itself && flags.is_unattended() {
        flags.frames.get_or_insert(HEADLESS_FRAMES);
    }
    let window = Window { title: title.into(), resolution: SIZE.into(), ..default() };
    let engine = DefaultPlugins
        .set(AssetPlugin {
            // A phone has the assets in the app's package.
            #[cfg(not(target_os = "android"))]
            file_path: concat!(env!("CARGO_MANIFEST_DIR"), "/assets").into(),
            ..default()
        })
        .set(RenderPlugin { synchronous_pipeline_compilation: true, ..default() })
        .set(WindowPlugin {
            primary_window: (!flags.headless).then_some(window),
            exit_condition: if flags.headless {
                ExitCondition::DontExit
            } else {
                ExitCondition::OnAllClosed
            },
            ..default()
        });

    let mut app = App::new();
    // With it, jobs get a queue of their own.
    #[cfg(feature = "raw_vulkan_init")]
    app.add_plugins(bevy_kompute::KomputeInitPlugin::default());
    if flags.headless {
        let step = Duration::from_secs(1) / 60;
        app.add_plugins((engine.disable::<WinitPlugin>(), ScheduleRunnerPlugin::run_loop(step)))
            .insert_resource(TimeUpdateStrategy::ManualDuration(step))
            .add_observer(draw_on_canvas);
        let image = Image::new_target_texture(SIZE.x, SIZE.y, TextureFormat::Rgba8UnormSrgb, None);
        let canvas = app.world_mut().resource_mut::<Assets<Image>>().add(image);
        app.insert_resource(Canvas(canvas));
    } else {
        app.add_plugins((engine, first_frames::plugin));
    }
    app.add_plugins(KomputePlugin::default())
        .insert_resource(flags)
        .insert_resource(Progress::Loading)
        .insert_resource(ClearColor(Color::srgb(0.03, 0.035, 0.06)))
        .add_observer(stop_if_unbuilt)
        .init_schedule(Report)
        .add_systems(Last, advance.after(ExitSystems));
    app
}

/// A run condition for the systems that advance a demo.
pub fn running(progress: Res<Progress>) -> bool {
    *progress == Progress::Running
}

/// With a window, a shader that is broken at the start can be fixed while the demo waits.
fn stop_if_unbuilt(
    _: On<AlgorithmFailed>,
    progress: Res<Progress>,
    flags: Res<Flags>,
    mut exit: MessageWriter<AppExit>,
) {
    if flags.headless && *progress == Progress::Loading {
        exit.write(AppExit::error());
    }
}

fn draw_on_canvas(camera: On<Add, Camera>, canvas: Res<Canvas>, mut commands: Commands) {
    commands
        .entity(camera.entity)
        .insert((RenderTarget::from(canvas.0.clone()), IsDefaultUiCamera));
}

fn advance(world: &mut World, mut frames: Local<u32>) {
    let is_closing = !world.resource::<Messages<AppExit>>().is_empty();
    if *world.resource::<Progress>() == Progress::Loading {
        let mut unbuilt = world.query_filtered::<(), (With<AlgorithmAsset>, Without<Algorithm>)>();
        if unbuilt.iter(world).next().is_none() {
            world.insert_resource(Progress::Running);
        }
        return;
    }
    *frames += 1;
    let flags = world.resource::<Flags>().clone();
    let is_over = is_closing || flags.frames.is_some_and(|last| *frames >= last);
    let since_report = match *world.resource() {
        Progress::Loading => return,
        Progress::Running if !is_over => return,
        Progress::Running | Progress::Finished => {
            world.run_schedule(Report);
            0
        }
        Progress::Reported(frames) => frames + 1,
    };
    world.insert_resource(Progress::Reported(since_report));
    match flags.screenshot {
        None => _ = world.write_message(AppExit::Success),
        Some(file) if since_report == SETTLING_FRAMES => take_screenshot(world, file),
        Some(_) => {}
    }
}

fn take_screenshot(world: &mut World, file: PathBuf) {
    let canvas = world.get_resource::<Canvas>().map(|canvas| canvas.0.clone());
    let save = move |shot: On<ScreenshotCaptured>, mut exit: MessageWriter<AppExit>| {
        let picture = shot.image.clone().try_into_dynamic().map_err(|error| error.to_string());
        match picture.and_then(|picture| picture.to_rgb8().save(&file).map_err(|e| e.to_string())) {
            Ok(()) => exit.write(AppExit::Success),
            Err(error) => {
                eprintln!("cannot save {}: {error}", file.display());
                exit.write(AppExit::error())
            }
        };
    };
    world.spawn(canvas.map_or_else(Screenshot::primary_window, Screenshot::image)).observe(save);
}
