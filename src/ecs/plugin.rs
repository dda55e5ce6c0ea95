//! The plugin and its system sets.

use bevy::{prelude::*, transform::TransformSystems};

use super::{
    assets,
    components::Holders,
    connect::{self, Wish},
    delivery,
    frames::{self, Frames},
    job::{self, JobBudget},
    mirror,
    recovery::Recovery,
};
use crate::{Backend, DeviceOptions};

/// Adds a [`Manager`](crate::Manager) resource, runs what systems record, and delivers the results.
///
/// The manager is on the engine's own device: through Vulkan if the engine is, and otherwise on the
/// portable [`Backend`]. With no renderer it makes a device of its own. If the app has a `Manager`
/// resource already, that is used.
///
/// With no device at all, one line is logged and there is no `Manager`. Systems that take a
/// [`FrameSequence`](crate::FrameSequence) are then skipped, and others can run if
/// [`gpu_available`](crate::gpu_available).
#[derive(Clone, Debug)]
#[must_use]
pub struct KomputePlugin {
    wish: Wish,
    same_frame: bool,
    max_frames_in_flight: usize,
}

impl Default for KomputePlugin {
    fn default() -> Self {
        Self { wish: Wish::default(), same_frame: false, max_frames_in_flight: 4 }
    }
}

impl KomputePlugin {
    /// Makes a device of its own, even where the engine has one.
    pub fn own_device(mut self, options: DeviceOptions) -> Self {
        let backend = options.chosen_backend().or(self.wish.options.chosen_backend());
        self.wish = Wish { options, wants_own_device: true };
        backend.into_iter().fold(self, Self::backend)
    }

    /// Forces a back end, whatever `KOMPUTE_BACKEND` says. It runs on the engine's device if it can.
    pub fn backend(mut self, backend: Backend) -> Self {
        self.wish.options = self.wish.options.backend(backend);
        self
    }

    /// Makes every frame wait for its results, as if each system had called
    /// [`FrameSequence::same_frame`](crate::FrameSequence::same_frame).
    pub fn same_frame(mut self) -> Self {
        self.same_frame = true;
        self
    }

    /// Sets how many frames of work may be unfinished before a frame waits for the oldest. The
    /// default is 4, and the least is 1.
    ///
    /// The wait is a last resort, which keeps the queue bounded. Work that can skip a frame avoids
    /// it by running only if [`gpu_keeping_up`](crate::gpu_keeping_up).
    pub fn max_frames_in_flight(mut self, frames: usize) -> Self {
        self.max_frames_in_flight = frames.max(1);
        self
    }
}

/// The plugin's systems, in the order in which they run.
#[derive(SystemSet, Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KomputeSystems {
    /// In `PreUpdate`. Adds or swaps the [`Algorithm`](crate::Algorithm) of each
    /// [`AlgorithmAsset`](crate::AlgorithmAsset) that has compiled.
    Load,
    /// In `PreUpdate`. Puts the downloads that the GPU has finished in their tensors, runs
    /// after-hooks, marks components as changed, and triggers events. After the loss of the device,
    /// it moves the manager to a new one.
    Deliver,
    /// In `PreUpdate`. Each [`Mirror`](crate::Mirror) follows spawns and despawns, uploads the components that gameplay
    /// has changed, and writes the GPU's results to the others.
    Mirror,
    /// In `PostUpdate`. Each [`Mirror`](crate::Mirror) that a kernel has written asks for its rows.
    MirrorDown,
    /// In `PostUpdate`, before transforms propagate. If same-frame results were asked for, waits
    /// for all that is recorded so far, and delivers it.
    DeliverSameFrame,
    /// In `Last`. Hands the frame's work to the thread that submits it. What is recorded after this
    /// runs with the next frame.
    Submit,
    /// In `Last`. Each [`Job`](crate::Job) starts the steps that the budget allows.
    Jobs,
}

impl Plugin for KomputePlugin {
    fn build(&self, app: &mut App) {
        use KomputeSystems as Set;
        app.insert_resource(self.wish.clone())
            .insert_resource(Frames::new(self.same_frame, self.max_frames_in_flight))
            .init_resource::<Holders>()
            .init_resource::<JobBudget>()
            .register_type::<JobBudget>()
            .init_resource::<Recovery>()
            .configure_sets(Last, (Set::Submit, Set::Jobs).chain())
            .configure_sets(PreUpdate, (Set::Load, Set::Deliver, Set::Mirror).chain())
            .configure_sets(
                PostUpdate,
                (Set::MirrorDown, Set::DeliverSameFrame)
                    .chain()
                    .before(TransformSystems::Propagate),
            )
            // For an app that is stepped by hand, with no call to `finish`.
            .add_systems(PreStartup, connect::connect)
            .add_systems(
                PreUpdate,
                (delivery::deliver, delivery::recover).chain().in_set(Set::Deliver),
            )
            .add_systems(
                PostUpdate,
                (frames::wait_for_frame, delivery::deliver, mirror::sync)
                    .chain()
                    .run_if(frames::wants_same_frame)
                    .in_set(Set::DeliverSameFrame),
            )
            .add_systems(PreUpdate, mirror::sync.in_set(Set::Mirror))
            .add_systems(PostUpdate, mirror::download.in_set(Set::MirrorDown))
            .add_systems(Last, frames::submit.in_set(Set::Submit))
            .add_systems(Last, (job::wait_for_late_batches, job::start).chain().in_set(Set::Jobs));
        assets::register(app);
        crate::add_upper_layers(app);
    }

    fn finish(&self, app: &mut App) {
        // The asset plugin and the renderer may have been added after this plugin.
        assets::register(app);
        crate::finish_upper_layers(app);
        if !connect::awaits_renderer(app) {
            connect::connect(app.world_mut());
        }
    }

    fn cleanup(&self, app: &mut App) {
        connect::connect(app.world_mut());
    }
}
