//! Workarounds for how Bevy 0.19 makes the renderer's device.
//!
//! | fact | what we do | test |
//! | --- | --- | --- |
//! | Bevy runs the device's callbacks in the order that they were added, and removes none. Ours must run last, to merge what the others ask for. | [`move_callback_last`] adds ours again, which disarms its earlier copies. | `bevy_runs_callbacks_in_order_and_reads_them_after_it_adds_the_shaders` |
//! | No hook comes just before the device is made, but `RenderPlugin` adds `Assets<Shader>` then. | [`add_request`] observes that. | the same test |

use bevy::{prelude::*, render::renderer::raw_vulkan_init::RawVulkanInitSettings};

use crate::backend::vulkan::RendererRequest;

/// What `KomputeInitPlugin` asks of the renderer's device.
#[derive(Resource)]
pub(super) struct Request(pub RendererRequest);

/// Adds the request's callback now, and again once every plugin before the renderer has added its own.
pub(super) fn add_request(app: &mut App, request: RendererRequest) {
    move_callback_last(app.insert_resource(Request(request)).world_mut());
    app.add_observer(|_: On<Insert, Assets<bevy::shader::Shader>>, mut commands: Commands| {
        commands.queue(move_callback_last);
    });
}

/// Puts the request's callback behind all that have been added so far.
pub(super) fn move_callback_last(world: &mut World) {
    if let Some(request) = world.get_resource::<Request>().map(|request| request.0.clone()) {
        request.add_callback(&mut world.get_resource_or_init::<RawVulkanInitSettings>());
    }
}
