//! Gives the world its manager, and the manager a new device.

use bevy::prelude::*;

use crate::{
    DeviceOptions, Manager, Result,
    backend::vulkan::{Opened, open_own},
    compute::Maker,
};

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
    let made = match (
        &options,
        options
            .is_none()
            .then(|| engine::open(world))
            .flatten()
            .map(|opened| Manager::open(opened?, Maker::Other)),
    ) {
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

/// Tries to replace a lost device. Returns `None` while that is up to someone else.
pub(super) fn reconnect(world: &World, gpu: &Manager) -> Option<Result<()>> {
    if gpu.makes_its_device() {
        return Some(gpu.recover());
    }
    let opened = engine::is_ready_again(world, gpu).then(|| engine::open(world))??;
    Some(gpu.recover_with(|_| match opened {
        // The renderer may have come back on another of its back ends.
        Err(crate::Error::NoVulkan { .. }) => {
            let options = Box::<DeviceOptions>::default();
            Ok((open_own(&options)?, Maker::Own(options)))
        }
        opened => Ok((opened?, Maker::Other)),
    }))
}

pub(super) use engine::{awaits_renderer, is_engine_replaced};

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

    /// Whether the manager is on a device that the renderer has left.
    pub fn is_engine_replaced(world: &World, gpu: &Manager) -> bool {
        let engine = world.get_resource::<RenderDevice>();
        engine.and_then(|engine| gpu.backend().is_that_of(engine.wgpu_device())) == Some(false)
    }

    /// Whether the renderer has a device that the manager can move to.
    pub fn is_ready_again(world: &World, gpu: &Manager) -> bool {
        is_engine_replaced(world, gpu) || gpu.backend().is_engine_usable()
    }

    /// Returns `None` if there is no renderer.
    pub fn open(world: &World) -> Option<Result<Opened>> {
        let device = world.get_resource::<RenderDevice>()?.wgpu_device();
        let (adapter, queue) =
            (world.get_resource::<RenderAdapter>()?, world.get_resource::<RenderQueue>()?);
        #[cfg(feature = "raw_vulkan_init")]
        let extra = crate::ecs::init_plugin::granted(world);
        #[cfg(not(feature = "raw_vulkan_init"))]
        let extra = crate::backend::vulkan::Granted::default();
        Some(open_engine(adapter, device, queue, &extra))
    }
}

#[cfg(not(feature = "render"))]
mod engine {
    use super::*;

    pub fn awaits_renderer(_: &App) -> bool {
        false
    }

    pub fn is_engine_replaced(_: &World, _: &Manager) -> bool {
        false
    }

    pub fn is_ready_again(_: &World, _: &Manager) -> bool {
        false
    }

    pub fn open(_: &World) -> Option<Result<Opened>> {
        None
    }
}
