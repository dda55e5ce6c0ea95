//! Starts each model's training job, and publishes the weights of the job's snapshots.

use std::sync::atomic::Ordering;

use bevy::{
    ecs::{lifecycle::HookContext, world::DeferredWorld},
    prelude::*,
};

use super::{Model, ModelFailed, StepsSkipped};
use crate::ecs::{Job, JobSnapshot};

/// It looks at every model, since one that was spawned disabled no longer counts as changed.
pub(super) fn start_jobs(mut commands: Commands, models: Query<(Entity, &Model)>) {
    for (entity, model) in &models {
        if model.trainer.is_some() && !model.has_had_job.swap(true, Ordering::Relaxed) {
            match model.job() {
                Ok(job) => _ = commands.entity(entity).try_insert(job),
                Err(error) => ModelFailed::raise(&mut commands, entity, error),
            }
        }
    }
}

pub(super) fn publish(
    snapshot: On<JobSnapshot>,
    mut commands: Commands,
    mut models: Query<&mut Model>,
) {
    let entity = snapshot.entity;
    let Some(mut model) = models.get_mut(entity).ok().filter(|it| it.trainer.is_some()) else {
        return;
    };
    let skipped_before = model.progress.skipped;
    if let Err(error) = model.publish() {
        return ModelFailed::raise(&mut commands, entity, error);
    }
    let steps = model.progress.skipped.saturating_sub(skipped_before);
    if steps > 0 {
        if skipped_before == 0 {
            warn!(
                "the model of {entity} has skipped a step whose gradient was not finite: lower the \
                 learning rate, or scale the samples down"
            );
        }
        commands.trigger(StepsSkipped { entity, steps });
    }
}

/// A model that is removed or replaced stops training.
pub(super) fn cancel_job(mut world: DeferredWorld, HookContext { entity, .. }: HookContext) {
    if world.get::<Model>(entity).is_some_and(|model| model.has_had_job.load(Ordering::Relaxed))
        && let Some(mut job) = world.get_mut::<Job>(entity)
    {
        job.cancel();
    }
}
