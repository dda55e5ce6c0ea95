//! Workarounds for Bevy 0.19's renderer.
//!
//! A fact that no test can show is checked by hand. After an upgrade,
//! `tests/gpu/workarounds/versions.rs` fails and lists those rows.
//!
//! | fact | what we do | test |
//! | --- | --- | --- |
//! | Configuring or dropping a surface calls `vkDeviceWaitIdle` outside wgpu's lock. | [`surfaces`] pauses our submits meanwhile. | by hand |
//! | Bevy configures a surface with no warning when it finds it outdated. | Our submits also pause whenever it acquires an image. | by hand |
//! | Both worlds share one task pool, which may have one thread. | Every system that can wait is exclusive. | by hand, and `it_works_with_one_thread` |
//! | Bevy looks for a loss only before it extracts, and making a buffer with contents panics after one. | [`device_loss`] waits up to 1 ms for a submit of ours, and skips the frame if that lost the device. | `making_a_buffer_with_contents_panics_after_a_loss` |
//! | A device's first frame makes many such buffers. | Our submits pause until that frame is prepared. | by hand, and `a_game_on_the_engines_device_survives_a_loss_at_each_of_the_first_30_submits` |
//! | After a loss in the first frame, Bevy extracts with none of its resources. | The errors of that extraction are ignored. | by hand, and the same test |
//! | A material is bound again only when its asset changes. | [`mark_changed`] marks all materials of a type after a resize. | by hand, and `a_2d_material_follows_writes_kernels_and_resizes` |
//! | Bevy runs one more frame after it announces a suspension. | `suspend.rs` backs tensors up at the end of that frame. | by hand |

mod device_loss;
mod surfaces;

use bevy::{
    app::SubApp,
    prelude::*,
    render::{
        Render, RenderSystems,
        view::{create_surfaces, need_surface_configuration, prepare_windows},
    },
};

pub(super) fn register(render_app: &mut SubApp) {
    device_loss::register(render_app);
    render_app.add_systems(
        Render,
        (
            surfaces::pause_to_configure.run_if(need_surface_configuration).before(create_surfaces),
            surfaces::pause_to_acquire
                .in_set(RenderSystems::PrepareViews)
                .after(create_surfaces)
                .before(prepare_windows),
            surfaces::resume
                .run_if(device_loss::has_drawn)
                .after(prepare_windows)
                .before(RenderSystems::Prepare),
        ),
    );
}

/// Marks every asset of type `M` as changed, so that Bevy makes its bind group again.
pub(super) fn mark_changed<M: Asset>(world: &mut World) {
    if let Some(mut materials) = world.get_resource_mut::<Assets<M>>() {
        materials.iter_mut().for_each(drop);
    }
}
