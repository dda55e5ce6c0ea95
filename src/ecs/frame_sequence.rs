//! The system parameter that records into the frame's work.

use std::{
    fmt,
    sync::{Arc, Weak},
};

use bevy::{
    ecs::{component::Mutable, system::SystemParam},
    prelude::*,
};

use super::{delivery::DeferredCommand, frames::Frames};
use crate::{
    compute::{Manager, Operation, SystemRecording, shorthands},
    error::Result,
};

/// A sequence as a system parameter: what it records runs on the GPU with this frame.
///
/// It takes only shared access, so systems that record can run in parallel. A system's operations
/// join the frame's work together when it ends, so they run in the order of the systems. Those so
/// far join early if it evaluates a sequence, or writes or resizes a tensor that they use. It works
/// in any schedule, and in observers.
///
/// Each operation sees what the host has written by the time that it is recorded. Downloads arrive
/// in [`KomputeSystems::Deliver`](crate::KomputeSystems::Deliver), on the first frame after the GPU
/// finishes. Each marks the components that hold its tensor as changed, and triggers one
/// [`Downloaded`](crate::Downloaded).
///
/// If the plugin found no device, the system is skipped. While the device is lost, recording does nothing.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::prelude::*;
/// fn grow(mut sequence: FrameSequence, plants: Query<(&Algorithm, &Tensor<f32>)>, time: Res<Time>) -> Result {
///     for (grow, heights) in &plants {
///         sequence.dispatch(grow.bind("heights", heights).push(time.delta_secs()))?.download(heights)?;
///     }
///     Ok(())
/// }
/// # bevy::ecs::system::assert_is_system::<(), (), _>(grow);
/// ```
#[derive(SystemParam)]
pub struct FrameSequence<'w, 's> {
    #[system_param(validation_message = "add `KomputePlugin` to the app")]
    frames: Res<'w, Frames>,
    gpu: If<Res<'w, Manager>>,
    recording: Local<'s, Weak<SystemRecording>>,
}

impl FrameSequence<'_, '_> {
    shorthands!();

    /// The manager that runs the work.
    pub fn manager(&self) -> &Manager {
        &self.gpu
    }

    /// Makes this frame wait for the GPU, in
    /// [`KomputeSystems::DeliverSameFrame`](crate::KomputeSystems::DeliverSameFrame), so that
    /// systems after that set see the results of all that was recorded before it.
    pub fn same_frame(&mut self) -> &mut Self {
        self.frames.ask_for_same_frame();
        self
    }

    /// Measures the GPU time of the operations that this run of the system records from here on.
    /// Those that join the frame's work together arrive as one [`GpuTimed`](crate::GpuTimed).
    ///
    /// # Errors
    ///
    /// If the queue has no timestamps.
    pub fn timed(&mut self) -> Result<&mut Self> {
        self.open().record(|recorder| recorder.start_timing()).map(|()| self)
    }

    /// Applies `command` when this system's results have arrived, and before their events. If the
    /// work fails, it is dropped.
    pub fn then(&mut self, command: impl Command<Out = ()>) -> &mut Self {
        self.open().attach(DeferredCommand::boxed(command));
        self
    }

    /// Marks `entity`'s component `C` as changed when this system's results have arrived. It gives
    /// change detection to tensors that are fields of your own component.
    pub fn then_mark<C: Component<Mutability = Mutable>>(&mut self, entity: Entity) -> &mut Self {
        self.then(move |world: &mut World| {
            world.get_mut::<C>(entity).into_iter().for_each(|mut holder| holder.set_changed());
        })
    }

    /// As [`then_mark`](Self::then_mark), for a resource.
    pub fn then_mark_resource<R: Resource<Mutability = Mutable>>(&mut self) -> &mut Self {
        self.then(|world: &mut World| {
            world.get_resource_mut::<R>().into_iter().for_each(|mut holder| holder.set_changed());
        })
    }

    fn open(&mut self) -> Arc<SystemRecording> {
        self.recording.upgrade().unwrap_or_else(|| {
            let recording = SystemRecording::new(&self.gpu);
            *self.recording = Arc::downgrade(&recording);
            self.frames.add_recording(recording.clone());
            recording
        })
    }

    fn add(&mut self, operation: impl Operation, has_hooks: bool) -> Result<()> {
        self.open().add(operation, has_hooks)
    }
}

impl Drop for FrameSequence<'_, '_> {
    fn drop(&mut self) {
        if let Some(recording) = std::mem::take(&mut *self.recording).upgrade() {
            self.frames.remove_recording(&recording);
        }
    }
}

impl fmt::Debug for FrameSequence<'_, '_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FrameSequence").finish_non_exhaustive()
    }
}
