//! Keeps tensors through the suspension of an app, in which a phone may take its device away.

use bevy::{ecs::message::MessageCursor, prelude::*, window::AppLifecycle};

use crate::{compute::Manager, ecs::KomputeSystems, error::Error};

pub(super) fn register(app: &mut App) {
    app.add_message::<AppLifecycle>()
        .add_systems(PreUpdate, resume.before(KomputeSystems::Load))
        .add_systems(Last, suspend.after(KomputeSystems::Jobs));
}

/// Whether the copies that were made for a suspension are still there.
#[derive(Resource)]
struct Suspended;

// These two block, so they are exclusive.

/// Bevy runs one more frame after it has announced a suspension.
fn suspend(world: &mut World, mut cursor: Local<MessageCursor<AppLifecycle>>) {
    let is_pausing =
        |state: &AppLifecycle| matches!(state, AppLifecycle::WillSuspend | AppLifecycle::Suspended);
    let is_announced = cursor.read(world.resource()).last().is_some_and(is_pausing);
    let Some(gpu) = world.get_resource::<Manager>().filter(|gpu| is_announced && gpu.can_wait())
    else {
        return;
    };
    if let Err(error) = gpu.back_up() {
        warn!(
            "not all tensors would outlast a loss of the device while the app is suspended: {error}"
        );
    }
    world.insert_resource(Suspended);
}

/// Finds a loss before any system has recorded work, which would make the copies stale.
fn resume(world: &mut World) {
    if world.remove_resource::<Suspended>().is_some()
        && let Some(Err(error)) = world.get_resource::<Manager>().map(Manager::end_backups)
        && !matches!(error, Error::DeviceLost)
    {
        warn!("after the app has resumed: {error}");
    }
}
