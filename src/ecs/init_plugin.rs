//! The early plugin, which has a say in how the engine's device is made.

use bevy::{prelude::*, render::RenderPlugin};

use crate::backend::Feature;
#[cfg(vulkan)]
use crate::backend::{ExtraCapabilities, vulkan::EngineRequest};

/// Asks the engine's device for queues, Vulkan features and extensions. Add it before
/// `DefaultPlugins`. By default it asks for one compute and one transfer [`Queue`](crate::Queue).
///
/// What the device lacks stays off. [`Manager::has`](crate::Manager::has) tells which features are
/// on, and [`Manager::queues`](crate::Manager::queues) which queues there are. Where the Vulkan back
/// end is not built, as on Apple's systems and the web, it does nothing.
///
/// Other plugins may add callbacks to Bevy's `RawVulkanInitSettings`, before or after this one.
/// Features that both ask for are merged, and each gets queues of its own.
///
/// ```no_run
/// # use bevy::prelude::*;
/// # use bevy_kompute::{Feature, KomputeInitPlugin, prelude::*};
/// App::new().add_plugins((
///     KomputeInitPlugin::default().feature(Feature::Int8).feature(Feature::Storage8),
///     DefaultPlugins,
///     KomputePlugin::default(),
/// ));
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct KomputeInitPlugin {
    features: Vec<Feature>,
    extensions: Vec<String>,
    compute_queues: u32,
    transfer_queues: u32,
}

impl Default for KomputeInitPlugin {
    fn default() -> Self {
        Self { features: Vec::new(), extensions: Vec::new(), compute_queues: 1, transfer_queues: 1 }
    }
}

impl KomputeInitPlugin {
    /// Asks for up to this many queues that dispatch beside the engine's.
    pub fn compute_queues(mut self, count: u32) -> Self {
        self.compute_queues = count;
        self
    }

    /// Asks for up to this many queues that only copy.
    pub fn transfer_queues(mut self, count: u32) -> Self {
        self.transfer_queues = count;
        self
    }

    /// Asks for a feature, with the extension that it needs.
    pub fn feature(mut self, feature: Feature) -> Self {
        self.features.push(feature);
        self
    }

    /// Asks for a device extension.
    pub fn extension(mut self, name: impl Into<String>) -> Self {
        self.extensions.push(name.into());
        self
    }
}

#[cfg(vulkan)]
#[derive(Resource)]
struct Request(EngineRequest);

impl Plugin for KomputeInitPlugin {
    fn build(&self, app: &mut App) {
        if app.is_plugin_added::<RenderPlugin>() {
            error!(
                "`KomputeInitPlugin` comes too late to ask for anything: add it before `DefaultPlugins`"
            );
        } else {
            #[cfg(vulkan)]
            self.ask(app);
        }
    }

    /// A device that replaces a lost one also gets the callbacks of plugins after the renderer.
    #[cfg(vulkan)]
    fn cleanup(&self, app: &mut App) {
        move_last(app.world_mut());
    }
}

#[cfg(vulkan)]
impl KomputeInitPlugin {
    fn ask(&self, app: &mut App) {
        let Self { features, extensions, compute_queues, transfer_queues } = self.clone();
        let request = EngineRequest::new(features, extensions, [compute_queues, transfer_queues]);
        move_last(app.insert_resource(Request(request)).world_mut());
        // `RenderPlugin` adds these assets just before it reads the callbacks, so by then every other
        // plugin has added its own.
        app.add_observer(|_: On<Insert, Assets<bevy::shader::Shader>>, mut commands: Commands| {
            commands.queue(move_last);
        });
    }
}

#[cfg(vulkan)]
fn move_last(world: &mut World) {
    use bevy::render::renderer::raw_vulkan_init::RawVulkanInitSettings;
    if let Some(request) = world.get_resource::<Request>().map(|request| request.0.clone()) {
        request.move_last(&mut world.get_resource_or_init::<RawVulkanInitSettings>());
    }
}

/// What this plugin has added to the renderer's latest device.
#[cfg(vulkan)]
pub(super) fn granted(world: &World) -> ExtraCapabilities {
    world.get_resource::<Request>().map(|request| request.0.granted()).unwrap_or_default()
}
