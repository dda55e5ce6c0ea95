//! Brings finished work into the world.

use bevy::prelude::*;

use super::{GpuFailed, GpuTimed, components::mark_holders, job, recovery};
use crate::{Error, Manager, compute::Report};

pub(super) fn deliver(world: &mut World) {
    let Some(gpu) = world.get_resource::<Manager>().cloned() else { return };
    let _span = info_span!("kompute_deliver").entered();
    let scheduler = gpu.scheduler();
    scheduler.pump();
    recovery::notice_loss(world, &gpu);
    // Observers may record and even finish more work, which waits for the next delivery.
    let arrived: Vec<_> = std::iter::from_fn(|| scheduler.next_arrived()).collect();
    for ticket in arrived {
        let reports = ticket.land();
        let arrivals: Vec<_> = reports.iter().flat_map(|report| &report.arrivals).collect();
        let mut holders = mark_holders(world, &arrivals).into_iter();
        for report in reports {
            announce(world, report, &mut holders);
        }
    }
    collect_jobs(world);
    recovery::report_loss(world, &gpu);
}

/// It runs only at the start of a frame, so that a frame's systems all see one device.
pub(super) fn recover(world: &mut World) {
    let Some(gpu) = world.get_resource::<Manager>().cloned() else { return };
    if recovery::recover(world, &gpu) {
        collect_jobs(world);
        recovery::report_recovery(world, &gpu);
    }
}

fn collect_jobs(world: &mut World) {
    if let Err(error) = world.run_system_cached(job::collect) {
        error!("jobs cannot be followed: {error}");
    }
}

fn announce(world: &mut World, report: Report, holders: &mut impl Iterator<Item = Entity>) {
    let Report { arrivals, outcome, followups } = report;
    if outcome.is_ok() {
        followups.into_iter().for_each(|followup| followup(world));
    }
    for (arrival, holder) in arrivals.into_iter().zip(holders) {
        if let Some(announce) = arrival.announce {
            announce(world, arrival, holder);
        }
    }
    match outcome {
        Ok(timings) if !timings.is_empty() => world.trigger(GpuTimed { timings }),
        Ok(_) | Err(Error::DeviceLost) => {}
        Err(error) => GpuFailed::raise(world, error),
    }
    world.flush();
}
