//! The plugin that every feature builds on: the manager, the frame's work, and its results.

use bevy::{prelude::*, transform::TransformSystems};

use super::{
    components::TensorComponents,
    delivery,
    device::{self, DeviceSettings},
    frames::{self, Frames},
    recovery::Recovery,
    sets::{KomputeSystems as Set, SameFrameSystems as SameFrame},
};

#[derive(Clone, Debug)]
pub(crate) struct CorePlugin {
    pub device: DeviceSettings,
    pub same_frame: bool,
    pub max_frames_in_flight: usize,
}

impl Default for CorePlugin {
    fn default() -> Self {
        Self { device: default(), same_frame: false, max_frames_in_flight: 4 }
    }
}

impl Plugin for CorePlugin {
    fn build(&self, app: &mut App) {
        let same_frame =
            (SameFrame::Deliver, SameFrame::Mirror).chain().run_if(frames::wants_same_frame);
        app.insert_resource(self.device.clone())
            .insert_resource(Frames::new(self.same_frame, self.max_frames_in_flight))
            .init_resource::<TensorComponents>()
            .init_resource::<Recovery>()
            .configure_sets(PreUpdate, (Set::Load, Set::Deliver, Set::Mirror).chain())
            .configure_sets(
                PostUpdate,
                (Set::MirrorDown, Set::DeliverSameFrame)
                    .chain()
                    .before(TransformSystems::Propagate),
            )
            .configure_sets(PostUpdate, same_frame.in_set(Set::DeliverSameFrame))
            .configure_sets(Last, (Set::Submit, Set::Jobs).chain())
            // For an app that is stepped by hand, with no call to `finish`.
            .add_systems(PreStartup, device::insert_manager)
            .add_systems(
                PreUpdate,
                (delivery::deliver, delivery::recover).chain().in_set(Set::Deliver),
            )
            .add_systems(
                PostUpdate,
                (frames::wait_for_frame, delivery::deliver).chain().in_set(SameFrame::Deliver),
            )
            .add_systems(Last, frames::submit.in_set(Set::Submit));
    }

    fn finish(&self, app: &mut App) {
        // The renderer may have been added after this plugin.
        if !device::awaits_renderer(app) {
            device::insert_manager(app.world_mut());
        }
    }

    fn cleanup(&self, app: &mut App) {
        device::insert_manager(app.world_mut());
    }
}
