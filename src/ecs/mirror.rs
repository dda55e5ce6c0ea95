//! Components mirrored into tensors, one row for each entity.
//!
//! All mirrors with one filter form a *group*, which owns the order of the rows. Each *column* keeps
//! one component. Time is counted in syncs: a result is written to a component only if the download was recorded
//! no earlier than the sync that noticed gameplay's last write to it.

mod column;
mod mirrored;
mod pass;
mod rows;
mod transfer;

use std::{any::TypeId, fmt, marker::PhantomData, sync::Arc};

use bevy::{
    ecs::{change_detection::Tick, query::ArchetypeFilter},
    prelude::*,
};
use column::{AnyColumn, Column};
pub use mirrored::{Mirrored, TransformRow};
use rows::Rows;

use super::{
    events::GpuFailed,
    sets::{KomputeSystems, SameFrameSystems},
};
use crate::{
    compute::{Bindable, Bound, Manager, Recorder, SystemRecording, Tensor},
    error::{Error, Result},
};

/// Which directions a component travels in.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Direction {
    up: bool,
    down: bool,
}

/// Mirrors a component into a tensor, and adds a [`Mirror`] resource for kernels to bind.
///
/// Mirrors with the same filter `F` share their rows: one for each entity that passes the filter and
/// has all of their components.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::prelude::*;
/// # #[derive(Component)] struct Leaf;
/// # fn build(app: &mut App) {
/// app.add_plugins(MirrorPlugin::<Transform, With<Leaf>>::both()).add_systems(Update, blow);
/// # }
///
/// fn blow(mut sequence: FrameSequence, wind: Single<&Algorithm>, leaves: Res<Mirror<Transform, With<Leaf>>>) -> Result {
///     sequence.dispatch(wind.bind("leaves", &*leaves))?;
///     Ok(())
/// }
/// ```
pub struct MirrorPlugin<M: Mirrored, F = With<<M as Mirrored>::Component>> {
    direction: Direction,
    types: PhantomData<fn(M, F)>,
}

impl<M: Mirrored, F> MirrorPlugin<M, F> {
    /// Gameplay's changes go to the GPU, and nothing comes back.
    pub fn up() -> Self {
        Self { direction: Direction { up: true, down: false }, types: PhantomData }
    }

    /// What kernels write comes back. A row starts from its component, and ignores later changes.
    pub fn down() -> Self {
        Self { direction: Direction { up: false, down: true }, types: PhantomData }
    }

    /// Gameplay's changes go to the GPU, and what kernels write comes back.
    pub fn both() -> Self {
        Self { direction: Direction { up: true, down: true }, types: PhantomData }
    }
}

impl<M: Mirrored, F: ArchetypeFilter + 'static> Plugin for MirrorPlugin<M, F> {
    fn build(&self, app: &mut App) {
        let world = app.world_mut();
        let (component, column) = (
            world.register_component::<M::Component>(),
            Column::<M, F>::new(world, self.direction),
        );
        let mut groups = world.get_resource_or_init::<MirrorGroups>();
        let index =
            groups.all.iter().position(|group| group.filter == TypeId::of::<F>()).unwrap_or_else(
                || {
                    groups.all.push(MirrorGroup {
                        filter: TypeId::of::<F>(),
                        rows: Rows::new::<F>(),
                        columns: Vec::new(),
                        is_broken: false,
                        recoveries: 0,
                    });
                    groups.all.len() - 1
                },
            );
        groups.all[index].rows.require(component);
        groups.all[index].columns.push(Box::new(column));
    }
}

impl<M: Mirrored, F> fmt::Debug for MirrorPlugin<M, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MirrorPlugin")
            .field("up", &self.direction.up)
            .field("down", &self.direction.down)
            .finish()
    }
}

/// A mirrored component's tensor. Bind it as you would the tensor.
///
/// It is there from the first [`KomputeSystems::Mirror`](crate::KomputeSystems::Mirror) on, and
/// changes only in the plugin's own sets. It is marked as changed when rows come, go or move.
#[derive(Resource)]
pub struct Mirror<M: Mirrored, F: 'static = With<<M as Mirrored>::Component>> {
    tensor: Tensor<M::Row>,
    entities: Arc<Vec<Entity>>,
    filter: PhantomData<fn(F)>,
}

impl<M: Mirrored, F> Mirror<M, F> {
    /// The rows, as a storage tensor. The mirror alone may resize it.
    pub fn tensor(&self) -> &Tensor<M::Row> {
        &self.tensor
    }

    /// The entity in each row. When one leaves, the last row takes its place.
    pub fn entities(&self) -> &[Entity] {
        &self.entities
    }
}

impl<M: Mirrored, F> Bindable for Mirror<M, F> {
    fn bound(&self) -> Bound {
        self.tensor.bound()
    }
}

impl<M: Mirrored, F> fmt::Debug for Mirror<M, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Mirror").field(&self.tensor).finish()
    }
}

/// Adds the systems that serve every [`MirrorPlugin`].
pub(crate) struct MirrorSyncPlugin;

impl Plugin for MirrorSyncPlugin {
    fn build(&self, app: &mut App) {
        app.add_systems(PreUpdate, sync.in_set(KomputeSystems::Mirror)).add_systems(
            PostUpdate,
            (download.in_set(KomputeSystems::MirrorDown), sync.in_set(SameFrameSystems::Mirror)),
        );
    }
}

#[derive(Resource, Default)]
struct MirrorGroups {
    all: Vec<MirrorGroup>,
    /// When they last stopped working on the world, and gameplay went on.
    synced: Tick,
}

struct MirrorGroup {
    filter: TypeId,
    rows: Rows,
    columns: Vec<Box<dyn AnyColumn>>,
    /// Whether the last sync failed, so that the next must start again from the components.
    is_broken: bool,
    /// The manager's recoveries at the last sync. The rows went with each device.
    recoveries: u64,
}

/// Runs `step` on each group, with a recorder for the frame's work. Returns the new failures.
fn for_each_group(
    world: &mut World,
    step: impl Fn(&mut MirrorGroup, &mut World, &mut Recorder) -> Result<()>,
) -> Vec<Error> {
    let mut failures = Vec::new();
    let Some(gpu) = world.get_resource::<Manager>().filter(|gpu| !gpu.is_lost()).cloned() else {
        return failures;
    };
    world.try_resource_scope(|world, mut groups: Mut<MirrorGroups>| {
        let recording = SystemRecording::new(&gpu);
        for group in &mut groups.all {
            let was_broken = group.is_broken;
            if let Err(error) = recording.record(|recorder| step(group, world, recorder)) {
                group.is_broken = true;
                failures.extend((!was_broken && !gpu.is_lost()).then_some(error));
            }
        }
    });
    failures
}

fn sync(world: &mut World) {
    let Some(synced) = world.get_resource::<MirrorGroups>().map(|groups| groups.synced) else {
        return;
    };
    let gameplay = [synced, world.increment_change_tick()];
    let failures = for_each_group(world, |group, world, recorder| {
        let recoveries = recorder.manager().stats().recoveries;
        let is_new_device = std::mem::replace(&mut group.recoveries, recoveries) != recoveries;
        let change =
            group.rows.update(world, std::mem::take(&mut group.is_broken) || is_new_device);
        (group.columns.iter_mut())
            .try_for_each(|column| column.sync(world, &group.rows, &change, gameplay, recorder))
    });
    world.resource_mut::<MirrorGroups>().synced = world.increment_change_tick();
    failures.into_iter().for_each(|error| GpuFailed::raise(world, error));
}

fn download(world: &mut World) {
    let failures = for_each_group(world, |group, _, recorder| {
        let mut columns = group.columns.iter_mut().filter(|_| !group.is_broken);
        columns.try_for_each(|column| column.download(&group.rows, recorder))
    });
    failures.into_iter().for_each(|error| GpuFailed::raise(world, error));
}
