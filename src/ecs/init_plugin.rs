//! The early plugin, which has a say in how the engine's device is made.

use bevy::{prelude::*, render::RenderPlugin};

use crate::Feature;
#[cfg(vulkan)]
use crate::backend::vulkan::{self, ask_engine};

/// Asks the engine's device for queues, Vulkan features and extensions. Add it before
/// `DefaultPlugins`. By default it asks for one compute and one transfer [`Queue`](crate::Queue).
///
/// What the device lacks stays off. [`Manager::has`](crate::Manager::has) tells which features are
/// on, and [`Manager::queues`](crate::Manager::queues) which queues there are.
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
struct Granted(std::sync::Arc<parking_lot::Mutex<vulkan::Granted>>);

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
}

#[cfg(vulkan)]
impl KomputeInitPlugin {
    fn ask(&self, app: &mut App) {
        use bevy::render::renderer::raw_vulkan_init::RawVulkanInitSettings;
        let mut settings = app.world_mut().get_resource_or_init::<RawVulkanInitSettings>();
        let granted = ask_engine(
            &mut settings,
            self.features.clone(),
            self.extensions.clone(),
            [self.compute_queues, self.transfer_queues],
        );
        app.insert_resource(Granted(granted));
    }
}

/// What this plugin has added to the renderer's latest device.
#[cfg(vulkan)]
pub(super) fn granted(world: &World) -> vulkan::Granted {
    world.get_resource::<Granted>().map(|granted| granted.0.lock().clone()).unwrap_or_default()
}
