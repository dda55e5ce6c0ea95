//! The systems that drive jobs.

use bevy::{
    ecs::{lifecycle::HookContext, world::DeferredWorld},
    prelude::*,
};

use super::{
    Job, JobBudget, JobEnded, JobSnapshot, JobState,
    pace::{self, Claim},
};
use crate::{GpuTimed, Manager, Timing};

/// Keeps the game from running ever further ahead of its jobs. It may block, so it is exclusive.
pub(in crate::ecs) fn wait_for_late_batches(world: &mut World, jobs: &mut QueryState<&mut Job>) {
    for mut job in jobs.iter_mut(world) {
        job.bypass_change_detection().wait_for_late_batches();
    }
}

/// Starts this frame's steps.
pub(in crate::ecs) fn start(
    mut jobs: Query<&mut Job>,
    budget: Res<JobBudget>,
    gpu: If<Res<Manager>>,
) {
    let seconds = budget.per_frame.as_secs_f64();
    // A job counts as changed when its results arrive, and not now.
    let mut jobs: Vec<_> = jobs.iter_mut().filter(|job| !job.has_ended).collect();
    let mut jobs: Vec<_> = jobs.iter_mut().map(|job| job.bypass_change_detection()).collect();
    let wanted: Vec<_> = jobs.iter_mut().map(|job| job.wanted(&gpu)).collect();
    let mut claims: Vec<_> = (jobs.iter_mut().zip(&wanted).filter(|(_, most)| **most > 0))
        .map(|(job, &most)| Claim {
            is_busy: job.is_busy(seconds),
            pace: &mut job.pace,
            priority: job.priority,
            most,
        })
        .collect();
    let mut granted = pace::share(seconds, &mut claims).into_iter();
    for (job, most) in jobs.into_iter().zip(wanted) {
        let steps = if most > 0 { granted.next() } else { None };
        job.start(steps.unwrap_or(0), &budget);
    }
}

/// Announces what has arrived of each job.
pub(in crate::ecs) fn collect(mut commands: Commands, mut jobs: Query<(Entity, &mut Job)>) {
    for (entity, mut component) in jobs.iter_mut().filter(|(_, job)| !job.has_ended) {
        let job = component.bypass_change_detection();
        let (news, has_ended) = (job.collect(), job.end_if_done());
        for &duration in &news.times {
            commands
                .trigger(GpuTimed { timings: vec![Timing { label: job.label.clone(), duration }] });
        }
        if news.has_snapshot {
            commands.trigger(JobSnapshot { entity, steps: job.snapshots.arrived.0 });
        }
        if has_ended {
            if let JobState::Failed(error) = &job.state {
                error!("the job {} has failed: {error}", job.label);
            }
            commands.trigger(JobEnded { entity, state: job.state.clone() });
        }
        if has_ended || news.has_gone_back || !news.times.is_empty() {
            component.set_changed();
        }
    }
}

pub(super) fn cancel_on_removal(mut world: DeferredWorld, HookContext { entity, .. }: HookContext) {
    let Some(mut job) = world.get_mut::<Job>(entity).filter(|job| !job.has_ended) else { return };
    job.cancel();
    job.has_ended = true;
    let state = job.state.clone();
    world.commands().trigger(JobEnded { entity, state });
}
