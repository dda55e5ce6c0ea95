//! The cost of one dispatch from end to end, and of submitting a thousand.

use std::time::Duration;

use bevy::prelude::*;
use bevy_kompute::prelude::*;
use cpu_time::ThreadTime;

use crate::{
    INCREMENT,
    common::{Figures, race, timed},
    with_wgpu,
};

pub const MANY: u32 = 1000;

/// Checks that each count is `step` more than the last.
pub fn counting(step: u32) -> impl FnMut(u32) -> Result {
    let mut expected = 0;
    move |count| {
        expected += step;
        if count == expected {
            Ok(())
        } else {
            Err(format!("counted {count}, not {expected}").into())
        }
    }
}

/// A recorded sequence of that many dependent dispatches and a download, with its count.
pub fn recorded(gpu: &Manager, dispatches: u32) -> Result<(Sequence, Tensor<u32>)> {
    let (increment, count) = (gpu.algorithm(Source::wgsl(INCREMENT))?, gpu.zeros::<u32>(1)?);
    let mut sequence = gpu.sequence();
    for _ in 0..dispatches {
        sequence.dispatch(increment.arg(&count))?;
    }
    sequence.download(&count)?;
    Ok((sequence, count))
}

pub fn round_trip(app: &App, figures: &mut Figures) -> Result {
    // Each takes a few trips in a row, so that it is timed with its own threads awake.
    const TRIPS: u32 = 20;
    let trips = |trip: &mut dyn FnMut() -> Result| {
        Ok(timed(|| (0..TRIPS).try_for_each(|_| trip()))? / TRIPS)
    };
    let on = |gpu: &Manager| -> Result<_> {
        let ((mut sequence, count), mut check) = (recorded(gpu, 1)?, counting(1));
        Ok(move || {
            sequence.eval()?;
            check(count.read()?[0])
        })
    };
    let mut ours = on(app.world().resource())?;
    let (wgpu, mut check_wgpu) = (with_wgpu::Counter::new(app), counting(1));
    let mut through_wgpu = || {
        wgpu.submit(1);
        check_wgpu(wgpu.read()?)
    };
    #[cfg(vulkan)]
    let [ours, wgpu] = {
        let (mut alone, mut check_ash) = (on(&Manager::new()?)?, counting(1));
        let [ours, alone, ash, wgpu] = crate::with_ash::with_counter(|ash| {
            race(
                500,
                [
                    ("round trip: ours", &mut || trips(&mut ours)),
                    ("round trip: ours, on its own device", &mut || trips(&mut alone)),
                    ("round trip: ash", &mut || trips(&mut || check_ash(ash()?))),
                    ("round trip: wgpu", &mut || trips(&mut through_wgpu)),
                ],
            )
        })?;
        figures.add("round_trip_vs_ash", ours / ash);
        figures.add("round_trip_own_device_vs_ash", alone / ash);
        [ours, wgpu]
    };
    #[cfg(not(vulkan))]
    let [ours, wgpu] = race(
        500,
        [
            ("round trip: ours", &mut || trips(&mut ours)),
            ("round trip: wgpu", &mut || trips(&mut through_wgpu)),
        ],
    )?;
    figures.add("round_trip_vs_wgpu", ours / wgpu);
    Ok(())
}

/// The processor time that this thread spends in `run`. Sleeping does not count.
fn cpu(run: impl FnOnce() -> Result) -> Result<Duration> {
    let start = ThreadTime::now();
    run().map(|()| start.elapsed())
}

/// Times `MANY` replayed dispatches. `in_place` has the caller do the submitting thread's part too.
fn replay(gpu: &Manager, in_place: bool) -> Result<impl FnMut() -> Result<Duration>> {
    let ((mut sequence, count), mut check) = (recorded(gpu, MANY)?, counting(MANY));
    Ok(move || {
        let time =
            cpu(|| Ok(if in_place { sequence.eval() } else { sequence.eval_async().map(drop) }?))?;
        gpu.wait_idle()?;
        check(count.read()?[0]).map(|()| time)
    })
}

/// Times `MANY` dispatches that a system records afresh, with their delivery.
fn afresh(gpu: &Manager, in_place: bool) -> Result<impl FnMut() -> Result<Duration>> {
    let (increment, count) = (gpu.algorithm(Source::wgsl(INCREMENT))?, gpu.zeros::<u32>(1)?);
    let (held, mut check, mut app) = (count.clone(), counting(MANY), App::new());
    app.insert_resource(gpu.clone()).add_plugins(KomputePlugin::default());
    let record = app.register_system(move |mut sequence: FrameSequence| -> Result {
        for _ in 0..MANY {
            sequence.dispatch(increment.bind("count", &held))?;
        }
        Ok(sequence.download(&held).map(drop)?)
    });
    Ok(move || {
        let world = app.world_mut();
        let mut time = cpu(|| {
            world.run_system::<Result>(record)??;
            if in_place {
                gpu.wait_idle()?
            } else {
                world.run_schedule(Last)
            }
            Ok(())
        })?;
        // Long enough for the submitting thread to take the work, so that this thread does not.
        std::thread::sleep(Duration::from_millis(5));
        gpu.wait_idle()?;
        time += cpu(|| Ok(world.try_run_schedule(PreUpdate)?))?;
        check(count.read()?[0]).map(|()| time)
    })
}

pub fn thousand(app: &App, figures: &mut Figures) -> Result {
    let (gpu, wgpu, mut check) =
        (app.world().resource::<Manager>(), with_wgpu::Counter::new(app), counting(MANY));
    let mut through_wgpu = || {
        let start = ThreadTime::now();
        wgpu.submit(MANY);
        let time = start.elapsed();
        check(wgpu.read()?).map(|()| time)
    };
    let [wgpu, replayed, all_replayed, recorded, all_recorded] = race(
        60,
        [
            ("1,000 dispatches, CPU: wgpu", &mut through_wgpu),
            ("1,000 dispatches, CPU: replayed, caller", &mut replay(gpu, false)?),
            ("1,000 dispatches, CPU: replayed, all", &mut replay(gpu, true)?),
            ("1,000 dispatches, CPU: afresh, caller", &mut afresh(gpu, false)?),
            ("1,000 dispatches, CPU: afresh, all", &mut afresh(gpu, true)?),
        ],
    )?;
    figures.add("submit_cpu_vs_wgpu", replayed / wgpu);
    figures.add("submit_all_cpu_vs_wgpu", all_replayed / wgpu);
    figures.add("record_cpu_vs_wgpu", recorded / wgpu);
    figures.add("record_all_cpu_vs_wgpu", all_recorded / wgpu);
    Ok(())
}
