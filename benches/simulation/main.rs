//! Mirroring beside plain queries, the building blocks beside a copy, and how flocks and agents scale.
//!
//! `docs/performance.md` says what each figure means. Name parts to run only those.

mod agents;
mod blocks;
mod boids;
#[path = "../common/mod.rs"]
mod common;
mod mirror;

use bevy::prelude::*;
use bevy_kompute::prelude::*;
use common::{Figures, is_chosen};

fn main() -> Result {
    let (app, mut figures) = (common::engine(), Figures::default());
    let gpu = app.world().resource::<Manager>();
    common::print_device(gpu);
    let parts: [(_, fn(&Manager, &mut Figures) -> Result); 4] = [
        ("mirror", mirror::run),
        ("blocks", blocks::run),
        ("boids", boids::run),
        ("agents", agents::run),
    ];
    for (_, run) in parts.into_iter().filter(|(name, _)| is_chosen(name)) {
        run(gpu, &mut figures)?;
    }
    figures.print();
    Ok(())
}
