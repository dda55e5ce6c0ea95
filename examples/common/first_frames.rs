//! Until its shaders have loaded, Bevy presents images that nothing has drawn in, which is invalid
//! Vulkan. Clearing them keeps the validation layer's report empty.

use bevy::{
    prelude::*,
    render::{
        Render, RenderApp, RenderSystems,
        render_resource::{RenderPassColorAttachment, RenderPassDescriptor},
        renderer::{RenderDevice, RenderQueue},
        view::ExtractedWindows,
    },
};

pub fn plugin(app: &mut App) {
    app.sub_app_mut(RenderApp)
        .add_systems(Render, clear_new_windows.in_set(RenderSystems::Prepare));
}

fn clear_new_windows(
    windows: Res<ExtractedWindows>,
    device: Res<RenderDevice>,
    queue: Res<RenderQueue>,
    mut frames: Local<u32>,
) {
    *frames += 1;
    for view in windows
        .values()
        .filter(|_| *frames < 100)
        .filter_map(|window| window.swap_chain_texture_view.as_ref())
    {
        let target = RenderPassColorAttachment {
            view,
            depth_slice: None,
            resolve_target: None,
            ops: default(),
        };
        let mut encoder = device.create_command_encoder(&default());
        encoder.begin_render_pass(&RenderPassDescriptor {
            color_attachments: &[Some(target)],
            ..default()
        });
        queue.submit([encoder.finish()]);
    }
}
