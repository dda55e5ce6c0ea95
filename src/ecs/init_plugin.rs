//! The plugin that asks for Vulkan features, extensions and queues before the renderer makes its
//! device.

use bevy::{prelude::*, render::RenderPlugin};

#[cfg(vulkan)]
use super::interop;
use crate::backend::Feature;
#[cfg(vulkan)]
use crate::backend::{ExtraCapabilities, vulkan::RendererRequest};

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

    /// Plugins after the renderer may have added callbacks too, which a device that replaces a lost
    /// one gets. Ours must follow those.
    #[cfg(vulkan)]
    fn cleanup(&self, app: &mut App) {
        interop::move_callback_last(app.world_mut());
    }
}

#[cfg(vulkan)]
impl KomputeInitPlugin {
    fn ask(&self, app: &mut App) {
        let Self { features, extensions, compute_queues, transfer_queues } = self.clone();
        let request = RendererRequest::new(features, extensions, [compute_queues, transfer_queues]);
        interop::add_request(app, request);
    }
}

/// What this plugin has added to the renderer's latest device.
#[cfg(vulkan)]
pub(super) fn granted(world: &World) -> ExtraCapabilities {
    world.get_resource::<interop::Request>().map(|request| request.0.granted()).unwrap_or_default()
}
