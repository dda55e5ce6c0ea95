//! Gives the world its manager.

use bevy::prelude::*;

use crate::{DeviceOptions, Manager, Result};

/// Present until the manager has been made. It holds the options for a device of its own, if the
/// user asked for one.
#[derive(Resource)]
pub(super) struct Wish(pub Option<DeviceOptions>);

/// Inserts the manager. Only the first call does anything.
pub(super) fn connect(world: &mut World) {
    let Some(Wish(options)) = world.remove_resource() else { return };
    if world.contains_resource::<Manager>() {
        return;
    }
    let own = |options| Manager::with_options(options).map(|gpu| (gpu, "a device of its own"));
    let made = match (&options, options.is_none().then(|| engine::open(world)).flatten()) {
        (Some(options), _) => own(options),
        (None, Some(Ok(gpu))) => Ok((gpu, "the engine's device")),
        (None, unshared) => {
            unshared
                .and_then(Result::err)
                .inspect(|why| debug!("not on the engine's device: {why}"));
            own(&DeviceOptions::default())
        }
    };
    match made {
        Ok((gpu, place)) => {
            info!("GPU compute runs on {place}: {}", gpu.device().name);
            world.insert_resource(gpu);
        }
        Err(error) => error!("GPU compute is off: {error}"),
    }
}

pub(super) use engine::awaits_renderer;

#[cfg(feature = "render")]
mod engine {
    use bevy::render::{
        RenderPlugin,
        renderer::{RenderAdapter, RenderDevice, RenderQueue},
    };

    use super::*;
    use crate::backend::vulkan::open_engine;

    /// Whether the renderer may still put its device in the world.
    pub fn awaits_renderer(app: &App) -> bool {
        app.is_plugin_added::<RenderPlugin>() && !app.world().contains_resource::<RenderDevice>()
    }

    /// Returns `None` if there is no renderer.
    pub fn open(world: &World) -> Option<Result<Manager>> {
        let device = world.get_resource::<RenderDevice>()?.wgpu_device();
        let (adapter, queue) =
            (world.get_resource::<RenderAdapter>()?, world.get_resource::<RenderQueue>()?);
        #[cfg(feature = "raw_vulkan_init")]
        let extra = crate::ecs::init_plugin::granted(world);
        #[cfg(not(feature = "raw_vulkan_init"))]
        let extra = Vec::new();
        Some(open_engine(adapter, device, queue, &extra).and_then(Manager::open))
    }
}

#[cfg(not(feature = "render"))]
mod engine {
    use super::*;

    pub fn awaits_renderer(_: &App) -> bool {
        false
    }

    pub fn open(_: &World) -> Option<Result<Manager>> {
        None
    }
}
