//! Which back end runs, and what the others refuse.

use super::*;
use crate::support::*;

/// The plugin's log line, from a process with `KOMPUTE_BACKEND=variable`.
fn logged(variable: &str, plugin: KomputePlugin) -> Option<String> {
    let Some(output) = rerun_with(&[("KOMPUTE_BACKEND", variable)]) else {
        let mut app = App::new();
        app.add_plugins((MinimalPlugins, bevy::log::LogPlugin::default(), plugin));
        start(app).update();
        return None;
    };
    let log = String::from_utf8_lossy(&output.stderr);
    let lines: Vec<_> = log.lines().filter(|line| line.contains("GPU compute")).collect();
    assert_eq!(lines.len(), 1, "{log}");
    Some(lines[0].into())
}

#[test]
fn the_variable_forces_a_back_end() {
    let Some(line) = logged("cpu", KomputePlugin::default()) else { return };
    assert!(
        line.contains("the cpu back end") && line.contains("because KOMPUTE_BACKEND"),
        "{line}"
    );
}

#[test]
fn the_setting_wins_over_the_variable() {
    let Some(line) = logged("cpu", KomputePlugin::default().backend(Backend::Portable)) else {
        return;
    };
    assert!(
        line.contains("the portable back end") && line.contains("because the plugin's setting"),
        "{line}"
    );
}

#[test]
fn a_misspelt_variable_is_refused_with_the_choices() {
    let Some(line) = logged("metal", KomputePlugin::default()) else { return };
    assert!(
        line.contains("`metal` (from KOMPUTE_BACKEND)") && line.contains("vulkan, portable, cpu"),
        "{line}"
    );
}

#[test]
fn what_only_vulkan_has_is_refused_by_name_or_falls_back() -> Result {
    let sampling = "#version 450\nlayout(local_size_x = 1) in; layout(binding = 0) uniform sampler2D picture;
        layout(binding = 1) buffer Out { vec4 found; }; void main() { found = textureLod(picture, vec2(0), 0); }";
    for backend in [Backend::Portable, Backend::Cpu] {
        let (gpu, name) = (on(backend), format!("the {backend} back end"));
        #[cfg(vulkan)]
        refused(gpu.handles(), &[&name]);
        refused(gpu.sequence().record(Gate::default()), &["raw operation", &name]);
        refused(gpu.algorithm(Source::glsl(sampling)), &["`picture`", &name]);
        let options = DeviceOptions::default().backend(backend).extension("VK_KHR_ray_query");
        refused(Manager::with_options(&options), &["VK_KHR_ray_query", &name]);
        let evaluation =
            gpu.sequence().on(Queue::Compute(0)).fill(&gpu.zeros::<u32>(1)?, 1)?.eval_async()?;
        assert_eq!((gpu.queues(), evaluation.queue()), (vec![Queue::Main], Queue::Main));
    }
    Ok(())
}
