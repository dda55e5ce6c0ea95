//! The systems that drive jobs.

use bevy::{
    ecs::{lifecycle::HookContext, world::DeferredWorld},
    prelude::*,
};

use super::{
    Job, JobBudget, JobEnded, JobSnapshot, JobState,
    budget::{self, BudgetRequest},
};
use crate::{
    compute::{Manager, Timing},
    ecs::GpuTimed,
};

/// Keeps the game from running ever further ahead of its jobs. It may block, so it is exclusive.
pub(super) fn wait_for_late_steps(world: &mut World, jobs: &mut QueryState<&mut Job>) {
    for mut job in jobs.iter_mut(world) {
        job.bypass_change_detection().wait_for_late_steps();
    }
}

/// Starts this frame's steps.
pub(super) fn start(mut jobs: Query<&mut Job>, budget: Res<JobBudget>, gpu: If<Res<Manager>>) {
    let seconds = budget.per_frame.as_secs_f64();
    // A job counts as changed when its results arrive, and not now.
    let mut jobs: Vec<_> = jobs.iter_mut().filter(|job| !job.has_ended).collect();
    let mut jobs: Vec<_> = jobs.iter_mut().map(|job| job.bypass_change_detection()).collect();
    let wanted: Vec<_> = jobs.iter_mut().map(|job| job.wanted(&gpu)).collect();
    let mut requests: Vec<_> = (jobs.iter_mut().zip(&wanted).filter(|(_, most)| **most > 0))
        .map(|(job, &most)| BudgetRequest {
            is_busy: job.is_busy(seconds),
            budget: &mut job.budget,
            priority: job.priority,
            most,
        })
        .collect();
    let mut granted = budget::share(seconds, &mut requests).into_iter();
    for (job, most) in jobs.into_iter().zip(wanted) {
        let steps = if most > 0 { granted.next() } else { None };
        job.start(steps.unwrap_or(0), &budget);
    }
}

/// Announces what has arrived of each job.
pub(in crate::ecs) fn collect(mut commands: Commands, mut jobs: Query<(Entity, &mut Job)>) {
    for (entity, mut component) in jobs.iter_mut().filter(|(_, job)| !job.has_ended) {
        let job = component.bypass_change_detection();
        let (collected, has_ended) = (job.collect(), job.end_if_done());
        for &duration in &collected.times {
            commands
                .trigger(GpuTimed { timings: vec![Timing { label: job.label.clone(), duration }] });
        }
        if collected.has_snapshot {
            commands.trigger(JobSnapshot { entity, steps: job.snapshots.arrived.0 });
        }
        if has_ended {
            if let JobState::Failed(error) = &job.state {
                error!("the job {} has failed: {error}", job.label);
            }
            commands.trigger(JobEnded { entity, state: job.state.clone() });
        }
        if has_ended || collected.has_rolled_back || !collected.times.is_empty() {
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
