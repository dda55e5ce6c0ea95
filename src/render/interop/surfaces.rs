//! Pauses our submits while Bevy configures or drops a window's surface.
//!
//! wgpu then calls `vkDeviceWaitIdle` outside its lock on the queue, and Vulkan forbids a submit to
//! any queue meanwhile. The systems that may wait are exclusive, so they hold no thread of the task
//! pool.

use std::time::Duration;

use bevy::{
    prelude::*,
    render::view::ExtractedWindows,
    tasks::ComputeTaskPool,
    window::{RawHandleWrapper, WindowClosing},
};

use crate::render::extract::Extracted;

/// How long a pause can hold a blocking call.
pub(super) const PAUSE_TIMEOUT: Duration = Duration::from_millis(100);

/// Pauses submits before Bevy configures a surface that is new or has changed.
pub(super) fn pause_to_configure(world: &mut World) {
    world.resource::<Extracted>().gpu.iter().for_each(|gpu| gpu.scheduler().pause(PAUSE_TIMEOUT));
}

/// Pauses submits while Bevy acquires a swapchain image, since it configures the surface with no
/// warning if it finds it outdated. The renderer's queue is locked for most of that time anyway.
pub(super) fn pause_to_acquire(world: &mut World) {
    if world.get_resource::<ExtractedWindows>().is_some_and(|windows| !windows.is_empty()) {
        // This runs in each frame. A blocking call on the pool's only thread keeps the renderer
        // from resuming, and so always waits for the whole timeout, which must then be short.
        let has_threads = ComputeTaskPool::try_get().is_some_and(|pool| pool.thread_num() > 1);
        let timeout = if has_threads { PAUSE_TIMEOUT } else { PAUSE_TIMEOUT / 50 };
        world.resource::<Extracted>().gpu.iter().for_each(|gpu| gpu.scheduler().pause(timeout));
    }
}

pub(super) fn resume(extracted: Res<Extracted>) {
    extracted.gpu.iter().for_each(|gpu| gpu.scheduler().resume());
}

/// Whether extraction is about to drop a window's surface, which waits for the whole device.
pub(super) fn drops_a_surface(main: &World, render: &World) -> bool {
    // At exit there is only the message: no window loses its handle or is marked as closing.
    let is_closing =
        main.get_resource::<Messages<WindowClosing>>().is_some_and(|all| !all.is_empty());
    let is_going = |&window: &Entity| is_closing || main.get::<RawHandleWrapper>(window).is_none();
    render.get_resource::<ExtractedWindows>().is_some_and(|windows| windows.keys().any(is_going))
}
