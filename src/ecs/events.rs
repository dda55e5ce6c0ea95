//! The events that bring a frame's results.

use std::{any::Any, fmt, ops::Range};

use bevy::prelude::*;

use crate::{
    compute::{DownloadEvent, Elements, FinishedDownload, Readout, Timing},
    error::Error,
    shader::Element,
};

/// Triggered once for each download that a [`FrameSequence`](crate::FrameSequence) recorded, in the
/// order in which they were recorded.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::prelude::*;
/// fn report(download: On<Downloaded<f32>>) {
///     info!("{} holds {:?}", download.entity, download.values);
/// }
/// # App::new().add_observer(report);
/// ```
#[doc(alias("readback", "ReadbackComplete"))]
#[derive(EntityEvent)]
pub struct Downloaded<T: Element> {
    /// An entity that has the tensor as a component, or [`Entity::PLACEHOLDER`] if none has.
    pub entity: Entity,
    /// What the GPU held at the download's place in the sequence. The tensor itself may show
    /// something newer: a later download, or a write by the host.
    pub values: Readout<T>,
    tensor: usize,
    bytes: Range<usize>,
}

impl<T: Element> Downloaded<T> {
    /// Whether the download is of `tensor`, or of a view within it.
    pub fn is_of(&self, tensor: &impl Elements<Element = T>) -> bool {
        let view = tensor.data().view;
        let contains =
            |held: Range<usize>| held.start <= self.bytes.start && self.bytes.end <= held.end;
        view.storage.id() == self.tensor && view.window.is_none_or(contains)
    }

    /// Where the values lie in the whole tensor.
    pub fn range(&self) -> Range<usize> {
        self.bytes.start / size_of::<T>()..self.bytes.end / size_of::<T>()
    }

    fn trigger(world: &mut World, download: FinishedDownload, entity: Entity) {
        // The tensor is held until the observers have run, so no other can take its id.
        let FinishedDownload { storage, bytes, values, .. } = download;
        let values = Readout::new(values, 0..bytes.len());
        world.trigger(Self { entity, values, tensor: storage.id(), bytes });
    }
}

impl<T: Element> fmt::Debug for Downloaded<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Downloaded")
            .field("entity", &self.entity)
            .field("range", &self.range())
            .finish()
    }
}

type Trigger = fn(&mut World, FinishedDownload, Entity);

impl<T: Element> DownloadEvent for T {
    const TRIGGER: &'static (dyn Any + Send + Sync) = &(Downloaded::<T>::trigger as Trigger);
}

/// Triggers the [`Downloaded`] of the download's element type, if it has an event.
pub(super) fn trigger_downloaded(world: &mut World, download: FinishedDownload, entity: Entity) {
    if let Some(trigger) = download.event.and_then(|event| event.downcast_ref::<Trigger>()) {
        trigger(world, download, entity);
    }
}

/// The GPU times of what one run of a system recorded after
/// [`FrameSequence::timed`](crate::FrameSequence::timed), or of one frame of a [`Job`](crate::Job).
#[derive(Event, Clone, Debug)]
#[non_exhaustive]
pub struct GpuTimed {
    /// One for each operation, or one for the job.
    pub timings: Vec<Timing>,
}

/// Triggered, and logged, when a system's work fails after it was recorded. A lost device triggers
/// it once, with [`Error::DeviceLost`].
#[derive(Event, Clone, Debug)]
#[non_exhaustive]
pub struct GpuFailed {
    /// What went wrong.
    pub error: Error,
}

impl GpuFailed {
    pub(crate) fn raise(world: &mut World, error: Error) {
        error!("{error}");
        world.trigger(Self { error });
    }
}

/// Triggered when the manager has come back on a new device, before any system records on it.
///
/// Each tensor holds its host copy, which is what was last written or downloaded. This is the place
/// to write again what only the GPU had.
#[derive(Event, Clone, Debug)]
#[non_exhaustive]
pub struct GpuRecovered {
    /// The names of the tensors whose [contents were lost](crate::Tensor::contents_lost).
    pub lost_tensors: Vec<String>,
}
