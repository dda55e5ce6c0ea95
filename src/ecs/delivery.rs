//! Brings finished work into the world.

use bevy::prelude::*;

use super::{GpuFailed, GpuTimed, components::mark_holders, frames::Frames};
use crate::{Error, Manager, compute::Report};

pub(super) fn deliver(world: &mut World) {
    let Some(gpu) = world.get_resource::<Manager>().cloned() else { return };
    // Observers may record and even finish more work, which waits for the next delivery.
    let arrived: Vec<_> = std::iter::from_fn(|| gpu.scheduler().next_arrived()).collect();
    for ticket in arrived {
        let reports = ticket.land();
        let arrivals: Vec<_> = reports.iter().flat_map(|report| &report.arrivals).collect();
        let mut holders = mark_holders(world, &arrivals).into_iter();
        for report in reports {
            announce(world, report, &mut holders);
        }
    }
    let is_lost = gpu.is_lost();
    let mut frames = world.resource_mut::<Frames>();
    if !std::mem::replace(&mut frames.loss_is_reported, is_lost) && is_lost {
        GpuFailed::raise(world, Error::DeviceLost);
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
