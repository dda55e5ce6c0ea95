//! Brings finished work into the world.

use bevy::{platform::cell::SyncCell, prelude::*};

use super::{
    components::mark_changed,
    events::{self, GpuFailed, GpuTimed},
    job, recovery,
};
use crate::{
    compute::{Manager, RecordingResult, UserData},
    error::Error,
};

/// A command that travels with a system's work, and is applied when its results have arrived.
pub(super) struct DeferredCommand(SyncCell<Box<dyn FnOnce(&mut World) + Send>>);

impl DeferredCommand {
    pub fn boxed(command: impl Command<Out = ()>) -> UserData {
        Box::new(Self(SyncCell::new(Box::new(|world| command.apply(world)))))
    }
}

pub(super) fn deliver(world: &mut World) {
    let Some(gpu) = world.get_resource::<Manager>().cloned() else { return };
    let _span = info_span!("kompute_deliver").entered();
    let scheduler = gpu.scheduler();
    scheduler.poll();
    recovery::notice_loss(world, &gpu);
    // Observers may record and even finish more work, which waits for the next delivery.
    let finished: Vec<_> = std::iter::from_fn(|| scheduler.next_to_deliver()).collect();
    for submission in finished {
        let results = submission.complete();
        let downloads: Vec<_> = results.iter().flat_map(|result| &result.downloads).collect();
        let mut entities = mark_changed(world, &downloads).into_iter();
        for result in results {
            report(world, result, &mut entities);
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

/// `entities` gives one for each download, which holds its tensor.
fn report(world: &mut World, result: RecordingResult, entities: &mut impl Iterator<Item = Entity>) {
    let RecordingResult { downloads, outcome, user_data } = result;
    if outcome.is_ok() {
        let commands = user_data.into_iter().filter_map(|data| data.downcast().ok());
        commands.for_each(|command: Box<DeferredCommand>| SyncCell::to_inner(command.0)(world));
    }
    for (download, entity) in downloads.into_iter().zip(entities) {
        events::trigger_downloaded(world, download, entity);
    }
    match outcome {
        Ok(timings) if !timings.is_empty() => world.trigger(GpuTimed { timings }),
        Ok(_) | Err(Error::DeviceLost) => {}
        Err(error) => GpuFailed::raise(world, error),
    }
    world.flush();
}
