//! RendererSharing with the renderer.
//!
//! It may import `ecs` and the layers below that.
//!
//! A shared tensor lives in memory that the renderer binds directly. With pipelined rendering, one
//! frame's systems run while the frame before is drawn. So the scheduler holds back work on that
//! memory, extraction releases it, and the renderer submits nothing until it is on the queue. Each
//! picture thus comes after its own frame's work and before the next frame's.

mod drawing;
mod extract;
mod image;
mod loss;
mod shares;
mod suspend;

use bevy::{
    asset::AssetEventSystems,
    prelude::*,
    render::{
        Render, RenderApp, RenderSystems,
        view::{create_surfaces, need_surface_configuration, prepare_windows},
    },
};
pub use drawing::Drawing;

use crate::ecs::KomputeSystems;

pub(crate) struct SharingPlugin;

impl Plugin for SharingPlugin {
    fn build(&self, _: &mut App) {}

    /// The renderer may have been added after this plugin.
    fn finish(&self, app: &mut App) {
        register(app);
    }
}

fn register(app: &mut App) {
    suspend::register(app);
    let Some(render_app) = app.get_sub_app_mut(RenderApp) else { return };
    loss::register(render_app);
    render_app
        .init_resource::<extract::Extracted>()
        .add_systems(ExtractSchedule, (extract::release_work, extract::publish))
        .add_systems(
            Render,
            (
                extract::pause_to_configure
                    .run_if(need_surface_configuration)
                    .before(create_surfaces),
                extract::pause_to_acquire
                    .in_set(RenderSystems::PrepareViews)
                    .after(create_surfaces)
                    .before(prepare_windows),
                extract::resume
                    .run_if(loss::has_drawn)
                    .after(prepare_windows)
                    .before(RenderSystems::Prepare),
                extract::submit_work.after(RenderSystems::Prepare).before(RenderSystems::Render),
                extract::copy_followed.after(RenderSystems::Render).before(RenderSystems::Cleanup),
            ),
        );
    app.init_resource::<shares::Shares>()
        .add_systems(PostUpdate, shares::follow_moves.before(AssetEventSystems))
        .add_systems(Last, shares::upload.before(KomputeSystems::Submit));
}
