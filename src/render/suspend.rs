//! Keeps tensors through the suspension of an app, in which a phone may take its device away.

use bevy::{ecs::message::MessageCursor, prelude::*, window::AppLifecycle};

use crate::{compute::Manager, ecs::KomputeSystems, error::Error};

pub(super) fn register(app: &mut App) {
    app.add_message::<AppLifecycle>()
        .add_systems(PreUpdate, resume.before(KomputeSystems::Load))
        .add_systems(Last, suspend.after(KomputeSystems::Jobs));
}

/// It exists while the backups that were made for a suspension do.
#[derive(Resource)]
struct Suspended;

// These two block, so they are exclusive.

/// Backs tensors up on the host. Bevy runs one more frame after it has announced a suspension, and
/// this runs at its end.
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

/// Looks for a loss and ends the backups, before any system has recorded work that would make them
/// stale.
fn resume(world: &mut World) {
    if world.remove_resource::<Suspended>().is_some()
        && let Some(Err(error)) = world.get_resource::<Manager>().map(Manager::end_backups)
        && !matches!(error, Error::DeviceLost)
    {
        warn!("after the app has resumed: {error}");
    }
}
