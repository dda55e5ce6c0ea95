//! What the crate costs, beside bare ash, wgpu, Bevy's `Readback` and `memcpy`.
//!
//! `docs/performance.md` says what each figure means. Name parts to run only those.

mod budget;
#[path = "../common/mod.rs"]
mod common;
mod dispatches;
mod interpreter;
mod latency;
mod overlap;
mod portable;
mod spin;
mod transfers;
mod window;
#[cfg(vulkan)]
mod with_ash;
mod with_wgpu;

use bevy::prelude::*;
use bevy_kompute::prelude::*;
use common::{Figures, is_chosen};

/// The tiny kernel that every contestant runs.
const INCREMENT: &str = "
    @group(0) @binding(0) var<storage, read_write> count: u32;
    @compute @workgroup_size(1) fn main() { count += 1u; }";

fn main() -> Result {
    let mut figures = Figures::default();
    if std::env::args().any(|word| word == "window") {
        window::run(&mut figures)?;
    } else {
        let app = common::engine();
        let gpu = app.world().resource::<Manager>().clone();
        common::print_device(&gpu);
        if is_chosen("round_trip") {
            dispatches::round_trip(&app, &mut figures)?;
        }
        if is_chosen("submit") {
            dispatches::thousand(&app, &mut figures)?;
        }
        if is_chosen("transfers") {
            transfers::run(&gpu, &mut figures)?;
        }
        if is_chosen("latency") {
            latency::run(app, &mut figures)?;
        }
        // Its figures are ratios to the Vulkan back end.
        if is_chosen("portable") && cfg!(vulkan) {
            portable::run(&mut figures)?;
        }
        if is_chosen("interpreter") {
            interpreter::run(&gpu, &mut figures)?;
        }
        if is_chosen("budget") {
            budget::run(&mut figures)?;
        }
        if is_chosen("overlap") {
            overlap::run(&mut figures)?;
        }
    }
    figures.print();
    Ok(())
}
