//! Gives the world its manager, and the manager a new device.

use bevy::prelude::*;

use crate::{
    Backend, DeviceOptions, Manager, Result,
    backend::{Opened, open_own},
    compute::Maker,
};

/// What the user has asked the plugin for.
#[derive(Resource, Clone, Debug, Default)]
pub(super) struct Wish {
    pub options: DeviceOptions,
    pub wants_own_device: bool,
}

/// Present once the plugin has tried to make a manager.
#[derive(Resource)]
struct Tried;

/// A device, who can make the next, and why it was chosen.
type Choice = (Opened, Maker, String);

fn choose(world: &World) -> Result<Choice> {
    let Wish { options, wants_own_device } = world.resource();
    let forced = options.forced_backend()?;
    let (shared, mut reason) = if *wants_own_device {
        (None, "that was asked for".to_owned())
    } else {
        engine::open(world, forced).unwrap_or((None, "there is no renderer".into()))
    };
    if forced.is_some() {
        let by_code = options.chosen_backend().is_some();
        reason = format!(
            "{} asks for it",
            if by_code { "the plugin's setting" } else { "KOMPUTE_BACKEND" }
        );
    }
    let own = |reason| Ok((open_own(options)?, Maker::Own(Box::new(options.clone())), reason));
    match shared {
        Some(Ok(opened)) => Ok((opened, Maker::Other, reason)),
        Some(Err(error)) => {
            own(format!("the engine's cannot be used ({error})")).map_err(|_: crate::Error| error)
        }
        None => own(reason),
    }
}

/// Inserts the manager. Only the first call does anything.
pub(super) fn connect(world: &mut World) {
    if world.contains_resource::<Tried>() || world.contains_resource::<Manager>() {
        return;
    }
    world.insert_resource(Tried);
    match choose(world)
        .and_then(|(opened, maker, reason)| Ok((Manager::open(opened, maker)?, reason)))
    {
        Ok((gpu, reason)) => {
            let place =
                if gpu.makes_its_device() { "a device of its own" } else { "the engine's device" };
            let (backend, name) = (gpu.backend(), &gpu.device().name);
            info!(
                "GPU compute runs on the {backend} back end, on {place} ({name}), because {reason}"
            );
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
    // The renderer may have come back on another graphics API.
    engine::is_ready_again(world, gpu)
        .then(|| gpu.recover_with(|_| choose(world).map(|(opened, maker, _)| (opened, maker))))
}

pub(super) use engine::{awaits_renderer, is_engine_replaced};

#[cfg(feature = "render")]
mod engine {
    use bevy::render::{
        RenderPlugin,
        renderer::{RenderAdapter, RenderDevice, RenderQueue},
    };

    use super::*;
    use crate::backend::Engine;

    /// Whether the renderer may still put its device in the world.
    pub fn awaits_renderer(app: &App) -> bool {
        app.is_plugin_added::<RenderPlugin>() && !app.world().contains_resource::<RenderDevice>()
    }

    /// Whether the manager is on a device that the renderer has left.
    pub fn is_engine_replaced(world: &World, gpu: &Manager) -> bool {
        let queue = world.get_resource::<RenderQueue>();
        queue.and_then(|queue| gpu.current_device().is_that_of(&queue.0)) == Some(false)
    }

    /// Whether the renderer has a device that the manager can move to.
    pub fn is_ready_again(world: &World, gpu: &Manager) -> bool {
        is_engine_replaced(world, gpu) || gpu.current_device().is_engine_usable()
    }

    /// The renderer's device if `forced` can run on it, and what it draws with. Returns `None` if there
    /// is no renderer.
    pub fn open(
        world: &World,
        forced: Option<Backend>,
    ) -> Option<(Option<Result<Opened>>, String)> {
        let queue = world.get_resource::<RenderQueue>()?;
        let engine = Engine {
            adapter: wgpu::Adapter::clone(world.get_resource::<RenderAdapter>()?),
            device: world.get_resource::<RenderDevice>()?.wgpu_device().clone(),
            queue: wgpu::Queue::clone(queue),
            identity: queue.0.clone(),
            #[cfg(all(vulkan, feature = "raw_vulkan_init"))]
            granted: crate::ecs::init_plugin::granted(world),
            #[cfg(all(vulkan, not(feature = "raw_vulkan_init")))]
            granted: default(),
        };
        Some((engine.open(forced), format!("the engine draws with {}", engine.api())))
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

    pub fn open(_: &World, _: Option<Backend>) -> Option<(Option<Result<Opened>>, String)> {
        None
    }
}
