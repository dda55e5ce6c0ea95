//! The plugin that users add. It is the only place that knows every feature, and adds the plugin of each.

use bevy::prelude::*;

use crate::{
    backend::{Backend, DeviceOptions},
    ecs::{AlgorithmAssetPlugin, CorePlugin, DeviceSettings, JobPlugin, MirrorSyncPlugin},
};

/// Adds a [`Manager`](crate::Manager) resource, runs what systems record, and delivers the results.
///
/// The manager is on the engine's own device: through Vulkan if the engine is, and otherwise on the
/// portable [`Backend`]. With no renderer it makes a device of its own. If the app has a `Manager`
/// resource already, that is used.
///
/// With no device at all, one line is logged and there is no `Manager`. Systems that take a
/// [`FrameSequence`](crate::FrameSequence) are then skipped, and others can run if
/// [`gpu_available`](crate::gpu_available).
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct KomputePlugin {
    core: CorePlugin,
}

impl KomputePlugin {
    /// Makes a device of its own, even where the engine has one.
    pub fn own_device(mut self, options: DeviceOptions) -> Self {
        let backend = options.chosen_backend().or(self.core.device.options.chosen_backend());
        self.core.device = DeviceSettings { options, wants_own_device: true };
        backend.into_iter().fold(self, Self::backend)
    }

    /// Forces a back end, whatever `KOMPUTE_BACKEND` says. It runs on the engine's device if it can.
    pub fn backend(mut self, backend: Backend) -> Self {
        self.core.device.options = self.core.device.options.backend(backend);
        self
    }

    /// Makes every frame wait for its results, as if each system had called
    /// [`FrameSequence::same_frame`](crate::FrameSequence::same_frame).
    pub fn same_frame(mut self) -> Self {
        self.core.same_frame = true;
        self
    }

    /// Sets how many frames of work may be unfinished before a frame waits for the oldest. The
    /// default is 4, and the least is 1.
    ///
    /// The wait is a last resort, which keeps the queue bounded. Work that can skip a frame avoids
    /// it by running only if [`gpu_keeping_up`](crate::gpu_keeping_up).
    pub fn max_frames_in_flight(mut self, frames: usize) -> Self {
        self.core.max_frames_in_flight = frames.max(1);
        self
    }
}

impl Plugin for KomputePlugin {
    fn build(&self, app: &mut App) {
        app.add_plugins((self.core.clone(), AlgorithmAssetPlugin, JobPlugin, MirrorSyncPlugin));
        #[cfg(feature = "learn")]
        app.add_plugins(crate::learn::LearnPlugin);
        #[cfg(feature = "render")]
        app.add_plugins(crate::render::SharingPlugin);
    }
}
