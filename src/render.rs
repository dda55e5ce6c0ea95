//! Shares tensors with Bevy's renderer, which binds their memory directly.
//!
//! With pipelined rendering, one frame's systems run while the frame before is rendered. These steps
//! put each rendered frame after its own frame's work, and before the next frame's:
//!
//! 1. [`Drawing`] moves a tensor into a buffer or texture of wgpu's, and lists it in [`shared_tensors`].
//! 2. The scheduler holds back the work that writes such memory, or that uses such an image.
//! 3. During extraction, [`extract::release_work`] releases that work, and [`extract::publish`] puts new
//!    buffers and textures where materials look for them.
//! 4. Before the frame is rendered, [`extract::submit_work`] waits until the work is on the queue.
//!
//! [`interop`] has the workarounds for Bevy's renderer.

mod drawing;
mod extract;
mod image;
mod interop;
mod shared_tensors;
mod suspend;

use bevy::{
    asset::AssetEventSystems,
    prelude::*,
    render::{Render, RenderApp, RenderSystems},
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
    interop::register(render_app);
    render_app
        .init_resource::<extract::Extracted>()
        .add_systems(ExtractSchedule, (extract::release_work, extract::publish))
        .add_systems(
            Render,
            (
                extract::submit_work.after(RenderSystems::Prepare).before(RenderSystems::Render),
                extract::copy_followed.after(RenderSystems::Render).before(RenderSystems::Cleanup),
            ),
        );
    app.init_resource::<shared_tensors::SharedTensors>()
        .add_systems(PostUpdate, shared_tensors::reshare_moved.before(AssetEventSystems))
        .add_systems(Last, shared_tensors::upload.before(KomputeSystems::Submit));
}
