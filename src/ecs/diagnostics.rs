//! The manager's figures as Bevy diagnostics.

use std::time::Duration;

use bevy::{
    diagnostic::{Diagnostic, DiagnosticMeasurement, DiagnosticPath, DiagnosticsStore},
    platform::{collections::HashMap, time::Instant},
    prelude::*,
};

use super::{GpuTimed, KomputeSystems};
use crate::{backend::Stats, compute::Manager};

/// Labels that come after this many are left out, so that generated ones cannot fill the memory.
const MAX_LABELS: usize = 1024;

/// Adds the manager's figures to Bevy's diagnostics, once in each frame.
///
/// ```
/// # use bevy::{diagnostic::LogDiagnosticsPlugin, prelude::*};
/// # use bevy_kompute::{KomputeDiagnosticsPlugin, prelude::*};
/// App::new().add_plugins((KomputePlugin::default(), KomputeDiagnosticsPlugin::default(), LogDiagnosticsPlugin::default()));
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct KomputeDiagnosticsPlugin;

impl KomputeDiagnosticsPlugin {
    /// Dispatches in a frame.
    pub const DISPATCHES: DiagnosticPath = DiagnosticPath::const_new("kompute/dispatches");
    /// Submits in a frame, to all queues.
    pub const SUBMITS: DiagnosticPath = DiagnosticPath::const_new("kompute/submits");
    /// Bytes uploaded in a frame.
    pub const UPLOADED: DiagnosticPath = DiagnosticPath::const_new("kompute/uploaded");
    /// Bytes downloaded in a frame.
    pub const DOWNLOADED: DiagnosticPath = DiagnosticPath::const_new("kompute/downloaded");
    /// Bytes of GPU memory in use.
    pub const MEMORY: DiagnosticPath = DiagnosticPath::const_new("kompute/memory");
    /// Bytes that are left of the driver's [budget](Manager::memory_budget), where it gives one.
    pub const MEMORY_AVAILABLE: DiagnosticPath =
        DiagnosticPath::const_new("kompute/memory_available");

    /// Milliseconds of GPU time in a frame, for the jobs and the
    /// [timed](crate::FrameSequence::timed) operations with this label.
    pub fn gpu_time(label: &str) -> DiagnosticPath {
        let name = if label.is_empty() { "unnamed".into() } else { label.replace('/', "\\") };
        DiagnosticPath::from_components(["kompute", "gpu_time", &name])
    }
}

/// The GPU time of each label that has arrived in this frame.
#[derive(Resource, Default)]
struct GpuTimes(HashMap<String, Duration>);

impl Plugin for KomputeDiagnosticsPlugin {
    fn build(&self, app: &mut App) {
        app.init_resource::<DiagnosticsStore>()
            .init_resource::<GpuTimes>()
            .add_observer(add_times)
            .add_systems(Last, measure.after(KomputeSystems::Jobs));
    }
}

fn add_times(timed: On<GpuTimed>, mut times: ResMut<GpuTimes>) {
    for timing in &timed.timings {
        if times.0.len() < MAX_LABELS || times.0.contains_key(&timing.label) {
            *times.0.entry_ref(&timing.label).or_default() += timing.duration;
        }
    }
}

/// Registers the diagnostic too, if it is new.
pub(crate) fn add_measurement(
    store: &mut DiagnosticsStore,
    path: DiagnosticPath,
    value: f64,
    suffix: &'static str,
) {
    if store.get(&path).is_none() {
        store.add(Diagnostic::new(path.clone()).with_suffix(suffix));
    }
    if let Some(diagnostic) = store.get_mut(&path).filter(|diagnostic| diagnostic.is_enabled) {
        diagnostic.add_measurement(DiagnosticMeasurement { time: Instant::now(), value });
    }
}

fn measure(
    gpu: If<Res<Manager>>,
    mut store: ResMut<DiagnosticsStore>,
    mut times: ResMut<GpuTimes>,
    mut last: Local<Stats>,
) {
    type Plugin = KomputeDiagnosticsPlugin;
    let now = gpu.stats();
    let mut note = |path, value, suffix| add_measurement(&mut store, path, value, suffix);
    let before = std::mem::replace(&mut *last, now);
    let growth = |count: fn(&Stats) -> u64| count(&now).saturating_sub(count(&before)) as f64;
    note(Plugin::DISPATCHES, growth(|stats| stats.dispatches), "");
    note(Plugin::SUBMITS, growth(|stats| stats.submits), "");
    note(Plugin::UPLOADED, growth(|stats| stats.bytes_uploaded), " B");
    note(Plugin::DOWNLOADED, growth(|stats| stats.bytes_downloaded), " B");
    note(Plugin::MEMORY, now.bytes_in_use as f64, " B");
    if let Some(budget) = gpu.memory_budget() {
        note(Plugin::MEMORY_AVAILABLE, budget.available() as f64, " B");
    }
    for (label, duration) in &mut times.0 {
        note(Plugin::gpu_time(label), std::mem::take(duration).as_secs_f64() * 1e3, " ms");
    }
}
