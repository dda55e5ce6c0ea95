//! Gives the world its manager, and the manager a new device.

use bevy::prelude::*;

use crate::{
    backend::{Backend, DeviceOptions, OpenDevice, open_own},
    compute::{DeviceOwner, Manager},
    error::{Error, Result},
};

/// What the user has asked the plugin for.
#[derive(Resource, Clone, Debug, Default)]
pub(crate) struct DeviceSettings {
    pub options: DeviceOptions,
    pub wants_own_device: bool,
}

/// Present once the plugin has tried to make a manager.
#[derive(Resource)]
struct OpenAttempted;

/// A device, who can make the next, and why it was chosen.
type Choice = (OpenDevice, DeviceOwner, String);

fn choose(world: &World) -> Result<Choice> {
    let DeviceSettings { options, wants_own_device } = world.resource();
    let forced = options.forced_backend()?;
    let (shared, mut reason) = if *wants_own_device {
        (None, "that was asked for".to_owned())
    } else {
        renderer::open(world, forced).unwrap_or((None, "there is no renderer".into()))
    };
    if forced.is_some() {
        let by_code = options.chosen_backend().is_some();
        reason = format!(
            "{} asks for it",
            if by_code { "the plugin's setting" } else { "KOMPUTE_BACKEND" }
        );
    }
    let own =
        |reason| Ok((open_own(options)?, DeviceOwner::Manager(Box::new(options.clone())), reason));
    match shared {
        Some(Ok(device)) => Ok((device, DeviceOwner::External, reason)),
        Some(Err(error)) => {
            own(format!("the engine's cannot be used ({error})")).map_err(|_: Error| error)
        }
        None => own(reason),
    }
}

/// Inserts the manager. Only the first call does anything.
pub(super) fn insert_manager(world: &mut World) {
    if world.contains_resource::<OpenAttempted>() || world.contains_resource::<Manager>() {
        return;
    }
    world.insert_resource(OpenAttempted);
    match choose(world)
        .and_then(|(device, owner, reason)| Ok((Manager::open(device, owner)?, reason)))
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
pub(super) fn reopen(world: &World, gpu: &Manager) -> Option<Result<()>> {
    if gpu.makes_its_device() {
        return Some(gpu.recover());
    }
    // The renderer may have come back on another graphics API.
    renderer::is_ready_again(world, gpu)
        .then(|| gpu.recover_with(|_| choose(world).map(|(device, owner, _)| (device, owner))))
}

pub(super) use renderer::{awaits_renderer, is_renderer_device_replaced};

#[cfg(feature = "render")]
mod renderer {
    use bevy::render::{
        RenderPlugin,
        renderer::{RenderAdapter, RenderDevice, RenderQueue},
    };

    use super::*;
    use crate::backend::RendererDevice;

    /// Whether the renderer may still put its device in the world.
    pub fn awaits_renderer(app: &App) -> bool {
        app.is_plugin_added::<RenderPlugin>() && !app.world().contains_resource::<RenderDevice>()
    }

    /// Whether the manager is on a device that the renderer has left.
    pub fn is_renderer_device_replaced(world: &World, gpu: &Manager) -> bool {
        let queue = world.get_resource::<RenderQueue>();
        queue.and_then(|queue| gpu.current_device().has_renderer_identity(&queue.0)) == Some(false)
    }

    /// Whether the renderer has a device that the manager can move to.
    pub fn is_ready_again(world: &World, gpu: &Manager) -> bool {
        is_renderer_device_replaced(world, gpu) || gpu.current_device().can_reopen_renderer_device()
    }

    /// The renderer's device if `forced` can run on it, and what it draws with. Returns `None` if there
    /// is no renderer.
    pub fn open(
        world: &World,
        forced: Option<Backend>,
    ) -> Option<(Option<Result<OpenDevice>>, String)> {
        let queue = world.get_resource::<RenderQueue>()?;
        let device = RendererDevice {
            adapter: wgpu::Adapter::clone(world.get_resource::<RenderAdapter>()?),
            device: world.get_resource::<RenderDevice>()?.wgpu_device().clone(),
            queue: wgpu::Queue::clone(queue),
            identity: queue.0.clone(),
            #[cfg(all(vulkan, feature = "raw_vulkan_init"))]
            extra: crate::ecs::init_plugin::granted(world),
            #[cfg(all(vulkan, not(feature = "raw_vulkan_init")))]
            extra: default(),
        };
        Some((
            crate::backend::open_renderer_device(&device, forced),
            format!("the engine draws with {}", device.api()),
        ))
    }
}

#[cfg(not(feature = "render"))]
mod renderer {
    use super::*;

    pub fn awaits_renderer(_: &App) -> bool {
        false
    }

    pub fn is_renderer_device_replaced(_: &World, _: &Manager) -> bool {
        false
    }

    pub fn is_ready_again(_: &World, _: &Manager) -> bool {
        false
    }

    pub fn open(_: &World, _: Option<Backend>) -> Option<(Option<Result<OpenDevice>>, String)> {
        None
    }
}
