//! The examples, run as a user runs them. `cargo test` builds them.

use std::{
    path::PathBuf,
    process::{Command, Output},
};

use crate::{assets::saved_files, logistic_regression::*};

fn path_of(example: &str) -> PathBuf {
    let tests = std::env::current_exe().unwrap();
    let path = tests.parent().unwrap().with_file_name("examples").join(example);
    let path = path.with_extension(std::env::consts::EXE_EXTENSION);
    assert!(path.exists(), "{} is missing: run `cargo build --examples`", path.display());
    path
}

pub fn run(example: &str, arguments: &[&str]) -> Output {
    Command::new(path_of(example))
        .args(arguments)
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .unwrap()
}

/// The lines that a run which succeeds prints, without the validation layer's own.
fn lines_of(output: Output) -> Vec<String> {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8(output.stdout).unwrap();
    text.lines().filter(|line| !line.starts_with("Validation Layer")).map(Into::into).collect()
}

pub fn lines(example: &str, arguments: &[&str]) -> Vec<String> {
    lines_of(run(example, arguments))
}

/// The values in the `name=value` lines that a demo prints.
pub fn values<const N: usize>(lines: &[String], names: [&str; N]) -> [f32; N] {
    let value = |name: &str| {
        lines.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix('=')?.parse().ok())
    };
    names.map(|name| value(name).unwrap_or_else(|| panic!("no {name} in {lines:?}")))
}

#[test]
fn multiply_is_the_readmes_first_program_and_prints_the_product() {
    let program = include_str!("../../examples/multiply.rs");
    let readme = include_str!("../../README.md").split("```rust\n").nth(1).unwrap();
    assert_eq!(readme.split("```").next(), Some(program));
    assert!(program.lines().count() < 40);
    assert_eq!(lines("multiply", &[]), ["[2.0, 4.0, 6.0]"]);
}

#[test]
fn custom_operation_counts_every_other_value() {
    assert_eq!(lines("custom_operation", &[])[0], "histogram=[2, 1, 3]");
}

#[test]
fn the_demo_trains_over_many_frames_to_the_reference_answers() {
    for (data, steps, expected) in [("iris", "500", IRIS), ("kompute", "100", KOMPUTE)] {
        let arguments = ["--headless", "--data", data, "--steps", steps];
        let [found @ .., updates] = values(
            &lines("logistic_regression", &arguments),
            ["w0", "w1", "bias", "accuracy", "model_updates"],
        );
        assert_close(&found, &expected);
        assert!(updates >= 20.0);
    }
}

#[test]
fn boids_start_at_random_and_align_with_nothing_downloaded() {
    let names = ["count", "bytes_downloaded_per_frame", "alignment"];
    let after = |frames| {
        values(&lines("boids", &["--headless", "--count", "1500", "--frames", frames]), names)
    };
    let (start, end) = (after("1"), after("90"));
    assert!(start[2].abs() < 0.2 && end[2] > 0.6, "{start:?} {end:?}");
    assert_eq!(end[..2], [1500.0, 0.0]);
}

#[test]
fn orbits_keep_their_energy() {
    let lines = lines("orbits", &["--headless", "--count", "100", "--frames", "40"]);
    let [bodies, drift] = values(&lines, ["bodies", "energy_drift"]);
    // No drift at all would mean that nothing has moved.
    assert!(bodies == 101.0 && drift > 0.0 && drift < 1e-4, "{lines:?}");
}

/// Runs the demo to its end, which checks the image. Returns its `recoveries`.
fn background_job(variables: &[(&str, &str)]) -> f32 {
    let mut demo = Command::new(path_of("background_job"));
    demo.args(["--headless", "--samples", "1"]).envs(variables.iter().copied());
    let lines = lines_of(demo.output().unwrap());
    let [frames, submits, wrong, dedicated, recoveries] = values(
        &lines,
        ["frames_during_job", "submits", "wrong_slices", "dedicated_queue", "recoveries"],
    );
    assert!(frames >= 10.0 && submits >= 100.0 && wrong == 0.0, "{lines:?}");
    assert_eq!(
        dedicated == 1.0,
        crate::support::gpu().queues().contains(&bevy_kompute::Queue::Compute(0))
    );
    recoveries
}

#[test]
fn the_background_job_paints_the_right_image_over_many_frames() {
    assert_eq!(background_job(&[]), 0.0);
}

#[test]
#[ignore = "needs the layer that injects faults"]
fn the_background_job_paints_the_right_image_across_a_lost_device() {
    // The first comes just as the renderer makes its materials.
    for submit in ["1", "90"] {
        assert_eq!(background_job(&[("GPU_LOSE_AT_SUBMIT", submit)]), 1.0);
    }
}

#[test]
fn catch_is_the_manuals_program_and_learns_with_the_default_settings() {
    let program = include_str!("../../examples/catch.rs");
    assert!(
        include_str!("../../docs/agents.md").contains(program) && program.lines().count() <= 60
    );
    let lines = lines("catch", &[]);
    let last: Vec<_> = lines.last().unwrap().split(' ').map(String::from).collect();
    let [steps, caught] = values(&last, ["steps", "mean_return"]);
    assert!(steps > 2048.0 && steps < 100_000.0 && caught >= 0.95, "{lines:?}");
}

#[test]
fn racers_learn_to_drive_a_lap() {
    let lines = lines("racers", &["--headless", "--steps", "80000"]);
    let [before, after] = values(&lines, ["laps_before", "laps_after"]);
    assert!(before < 0.2 && after >= 1.0, "{lines:?}");
}

#[test]
fn run_kernel_runs_files_as_people_save_them() {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in saved_files() {
        let path = folder.path().join(name.replace('/', " "));
        std::fs::write(&path, bytes).unwrap();
        let flags =
            "--tensor f32:1,-2.5,3*3 --tensor f32:0*5 --constant 0=100 --push f32:2 --repeat 3";
        let arguments: Vec<_> =
            [path.to_str().unwrap()].into_iter().chain(flags.split(' ')).collect();
        assert_eq!(
            lines("run_kernel", &arguments),
            ["1 -2.5 3 3 3", "306 285 318 318 318"],
            "{name}"
        );
    }
}

#[test]
fn run_kernel_prints_each_error_and_exits_with_1() {
    for (flags, word) in [
        ("--tensor f32:1 --push f32:2", "`output` is missing"),
        ("--tensor f32:1 --tensor u32:1 --push f32:2", "u32"),
        (
            "--tensor f32:1 --tensor f32:1 --push f32:2 --groups 1,4000000000,1",
            "maxComputeWorkGroupCount",
        ),
        ("--tensor f32:1,x", "`x`"),
        ("--tensor u32:0*99999999999", "limit"),
        ("--tensor f64:1", "f32:"),
        ("--constant 7=1", "7"),
    ] {
        let arguments: Vec<_> =
            ["assets/shaders/scale.wgsl"].into_iter().chain(flags.split(' ')).collect();
        let output = run("run_kernel", &arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && message.contains(word), "{flags}: {message}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_click_in_the_demos_window_adds_a_sample() {
    // The display must be the test's own, since the test moves its mouse.
    let click = "while sleep 0.2; do xdotool mousemove 300 300 click 1; done & clicks=$!
                 \"$0\" --data kompute --frames 60; status=$?; kill $clicks; exit $status";
    let output = Command::new("xvfb-run")
        .args(["--auto-servernum", "--server-args", "-screen 0 1280x720x24", "sh", "-c", click])
        .arg(path_of("logistic_regression"))
        .output()
        .expect("this test needs xvfb-run and xdotool, which scripts/test installs");
    let [samples] = values(&lines_of(output), ["samples"]);
    assert!(samples > 5.0);
}

#[test]
fn run_kernel_runs_on_each_back_end_traces_and_fails_on_a_report() {
    let scale = |more: &[&'static str]| {
        [&["assets/shaders/scale.wgsl", "--tensor", "f32:1,2,3", "--push", "f32:10"], more].concat()
    };
    for backend in ["vulkan", "portable", "cpu"] {
        let arguments = scale(&["--tensor", "f32:0*3", "--backend", backend]);
        assert_eq!(lines("run_kernel", &arguments), ["1 2 3", "10 20 30"]);
    }
    let traced = lines("run_kernel", &scale(&["--tensor", "f32:0*3", "--trace", "1,0,0"]));
    assert!(
        traced[1].contains("scale.wgsl:10") && traced[1].ends_with("output[1] = 20.0"),
        "{traced:?}"
    );
    for (more, words) in [
        (&["--tensor", "f32:0*2", "--backend", "cpu"][..], "scale.wgsl:10: index out of bounds"),
        (&["--tensor", "f32:0*3", "--trace", "64"], "nothing to trace"),
        (&["--tensor", "f32:0*3", "--trace", "0", "--backend", "vulkan"], "need `--backend cpu`"),
    ] {
        let output = run("run_kernel", &scale(more));
        assert!(
            output.status.code() == Some(1)
                && String::from_utf8_lossy(&output.stderr).contains(words),
            "{output:?}"
        );
    }
}
