//! Tells the world of a lost device, and brings the manager back on a new one.

use std::time::Duration;

use bevy::{platform::time::Instant, prelude::*};

use super::{GpuFailed, GpuRecovered, device};
use crate::{compute::Manager, error::Error};

/// A driver that is being reset refuses new devices for a while.
const RETRY_AFTER: Duration = Duration::from_secs(1);

#[derive(Resource, Default)]
pub(super) struct Recovery {
    /// The manager's losses and recoveries that the world has been told of.
    losses: u64,
    recoveries: u64,
    last_failure: Option<Instant>,
}

/// Ends all work on a device that is lost or replaced, so that this delivery has the last of it.
pub(super) fn notice_loss(world: &World, gpu: &Manager) {
    if device::is_renderer_device_replaced(world, gpu) {
        gpu.current_device().abandon();
    }
    if gpu.is_lost() {
        gpu.scheduler().wait_idle();
    }
}

pub(super) fn report_loss(world: &mut World, gpu: &Manager) {
    let losses = gpu.stats().recoveries + u64::from(gpu.is_lost());
    if std::mem::replace(&mut world.resource_mut::<Recovery>().losses, losses) < losses {
        GpuFailed::raise(world, Error::DeviceLost);
    }
}

/// Returns whether the manager is on a new device, which the world has yet to be told.
pub(super) fn recover(world: &mut World, gpu: &Manager) -> bool {
    let Recovery { losses, last_failure, .. } = *world.resource();
    // A loss is reported before the recovery from it.
    let is_reported = losses > gpu.stats().recoveries;
    if is_reported
        && last_failure.is_none_or(|at| at.elapsed() >= RETRY_AFTER)
        && let Some(outcome) = device::reopen(world, gpu)
    {
        if let (Err(error), None) = (&outcome, last_failure) {
            warn!("GPU compute waits for a new device: {error}");
        }
        world.resource_mut::<Recovery>().last_failure = outcome.err().map(|_| Instant::now());
    }
    let recoveries = gpu.stats().recoveries;
    std::mem::replace(&mut world.resource_mut::<Recovery>().recoveries, recoveries) < recoveries
}

pub(super) fn report_recovery(world: &mut World, gpu: &Manager) {
    let lost = gpu.memory_report().tensors.into_iter().filter(|tensor| tensor.contents_lost);
    let lost_tensors: Vec<_> = lost.map(|tensor| tensor.label).collect();
    info!("GPU compute is back, on {}", gpu.device().name);
    if !lost_tensors.is_empty() {
        warn!("these had no host copy, and are now zero: {}", lost_tensors.join(", "));
    }
    world.trigger(GpuRecovered { lost_tensors });
    world.flush();
}
