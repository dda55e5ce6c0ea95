//! What the benchmarks share: the engine, a fair way to compare, and the closing lines.

use std::time::{Duration, Instant};

use bevy::{log::LogPlugin, prelude::*, window::ExitCondition, winit::WinitPlugin};
use bevy_kompute::prelude::*;

/// The engine with its renderer and the plugin, and no window.
pub fn engine() -> App {
    engine_with(KomputePlugin::default())
}

pub fn engine_with(plugin: KomputePlugin) -> App {
    let window =
        WindowPlugin { primary_window: None, exit_condition: ExitCondition::DontExit, ..default() };
    let plugins = DefaultPlugins.set(window).disable::<WinitPlugin>().disable::<LogPlugin>();
    let mut app = App::new();
    app.add_plugins((plugins, plugin));
    app.finish();
    app.cleanup();
    app
}

/// Prints the device, and which profile of the built-in kernels it gets: that for software drivers or
/// that for GPUs. The profile is private to the crate, so this goes by the kind of device.
pub fn print_device(gpu: &Manager) {
    let is_software = gpu.device().kind == bevy_kompute::DeviceKind::Software;
    println!(
        "device={}\nkernels={}",
        gpu.device().name,
        if is_software { "software" } else { "gpu" }
    );
}

pub fn timed(run: impl FnOnce() -> Result) -> Result<Duration> {
    let start = Instant::now();
    run().map(|()| start.elapsed())
}

pub fn median<T: Ord + Copy>(mut values: Vec<T>) -> T {
    values.sort();
    values[values.len() / 2]
}

/// Runs the contestants in turn, so that drift hits them alike, and gives each one's median time in
/// seconds. The first tenth of the rounds warms up.
pub fn race<const N: usize>(
    rounds: usize,
    mut contestants: [(&str, &mut dyn FnMut() -> Result<Duration>); N],
) -> Result<[f64; N]> {
    let mut times = [const { Vec::new() }; N];
    for round in 0..rounds {
        for ((_, run), times) in contestants.iter_mut().zip(&mut times) {
            times.extend(Some(run()?).filter(|_| round > rounds / 10));
        }
    }
    let medians = times.map(median);
    for ((name, _), median) in contestants.iter().zip(medians) {
        println!("{name:<52}{median:>12.1?}");
    }
    Ok(medians.map(|median| median.as_secs_f64()))
}

/// The `name=value` lines that end a benchmark.
#[derive(Default)]
pub struct Figures(Vec<(&'static str, f64)>);

impl Figures {
    pub fn add(&mut self, name: &'static str, value: f64) {
        self.0.push((name, value));
    }

    pub fn print(&self) {
        println!();
        self.0
            .iter()
            .for_each(|(name, value)| println!("{name}={}", (value * 1000.0).round() / 1000.0));
    }
}

/// Whether the part with this name should run: all do, unless some are named on the command line.
pub fn is_chosen(part: &str) -> bool {
    let names: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    names.is_empty() || names.iter().any(|name| name == part)
}
