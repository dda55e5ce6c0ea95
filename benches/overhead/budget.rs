//! How closely jobs keep to their budget while the cost of a step changes.

use std::time::{Duration, Instant};

use bevy::prelude::*;
use bevy_kompute::{GpuTimed, prelude::*};

use crate::{
    common::{self, Figures},
    spin::Spin,
};

const FRAMES: usize = 600;
const ROUNDS: u32 = 250;

/// The GPU time of the jobs' batches that have arrived in this frame.
#[derive(Resource, Default)]
struct Spent(Duration);

pub fn run(figures: &mut Figures) -> Result {
    let [p95, used, change] = measure(true)?;
    figures.add("budget_p95", p95);
    figures.add("budget_used", used);
    figures.add("budget_step_cost_change", change);
    let [p95, used, _] = measure(false)?;
    figures.add("budget_p95_host_clock", p95);
    figures.add("budget_used_host_clock", used);
    Ok(())
}

/// The 95th percentile and the mean of a frame's time over the budget, and the rise in a step's cost.
fn measure(use_timestamps: bool) -> Result<[f64; 3]> {
    let mut app = common::engine();
    let mut budget = JobBudget::default();
    budget.use_timestamps = use_timestamps;
    app.insert_resource(budget).init_resource::<Spent>().add_observer(
        |timed: On<GpuTimed>, mut spent: ResMut<Spent>| {
            spent.0 += timed.timings.iter().map(|timing| timing.duration).sum::<Duration>();
        },
    );
    let gpu = app.world().resource::<Manager>().clone();
    let spin = Spin::new(&gpu, 1024, ROUNDS)?;
    let entity = app.world_mut().spawn(Job::new(&gpu, spin.dispatch())?).id();
    let steps = |app: &App| app.world().get::<Job>(entity).map_or(0, Job::steps_done);

    let (mut shares, mut early_steps) = (Vec::new(), 0);
    for frame in 0..FRAMES {
        if frame == FRAMES / 2 {
            // A dispatch has a cost of its own, so this makes a step's about four times what it was.
            spin.set_rounds(6 * ROUNDS)?;
            early_steps = steps(&app);
        }
        let start = Instant::now();
        app.update();
        let spent = std::mem::take(&mut app.world_mut().resource_mut::<Spent>().0);
        shares.push(spent.div_duration_f64(budget.per_frame));
        std::thread::sleep((Duration::from_secs(1) / 60).saturating_sub(start.elapsed()));
    }
    let [early, late] =
        [0, 1].map(|half| shares[half * FRAMES / 2..][..FRAMES / 2].iter().sum::<f64>());
    let change = (late / (steps(&app) - early_steps) as f64) / (early / early_steps as f64);

    app.world_mut().get_mut::<Job>(entity).ok_or("the job is gone")?.pause();
    for _ in 0..3 {
        gpu.wait_idle()?;
        app.update();
    }
    assert_eq!(u64::from(spin.runs()?), steps(&app));
    shares.sort_by(f64::total_cmp);
    Ok([shares[FRAMES * 95 / 100], (early + late) / FRAMES as f64, change])
}
