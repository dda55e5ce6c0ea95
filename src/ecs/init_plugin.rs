//! The early plugin, which has a say in how the engine's device is made.

use std::sync::Arc;

use bevy::{
    prelude::*,
    render::{RenderPlugin, renderer::raw_vulkan_init::RawVulkanInitSettings},
};
use parking_lot::Mutex;

use crate::{Feature, backend::vulkan::ask_engine};

/// Asks the engine's device for Vulkan features and extensions. Add it before `DefaultPlugins`.
///
/// What the device lacks stays off, with a warning. [`Manager::has`](crate::Manager::has) tells
/// which features are on.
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
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct KomputeInitPlugin {
    features: Vec<Feature>,
    extensions: Vec<String>,
}

impl KomputeInitPlugin {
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

#[derive(Resource)]
struct Granted(Arc<Mutex<Vec<Feature>>>);

impl Plugin for KomputeInitPlugin {
    fn build(&self, app: &mut App) {
        if app.is_plugin_added::<RenderPlugin>() {
            error!(
                "`KomputeInitPlugin` comes too late to ask for anything: add it before `DefaultPlugins`"
            );
            return;
        }
        let mut settings = app.world_mut().get_resource_or_init::<RawVulkanInitSettings>();
        let granted = ask_engine(&mut settings, self.features.clone(), self.extensions.clone());
        app.insert_resource(Granted(granted));
    }
}

/// The features that this plugin has switched on.
pub(super) fn granted(world: &World) -> Vec<Feature> {
    world.get_resource::<Granted>().map(|granted| granted.0.lock().clone()).unwrap_or_default()
}
