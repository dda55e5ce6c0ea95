//! The frames whose work is on the GPU.

use std::{
    collections::VecDeque,
    fmt,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use bevy::prelude::*;

use crate::{
    compute::{Manager, Submission, SystemRecording},
    platform::sync::Mutex,
};

#[derive(Resource)]
pub(super) struct Frames {
    /// The manager that the work in flight belongs to.
    gpu: Option<Manager>,
    /// The end of each frame's work, and its evaluations for the main queue, oldest first.
    in_flight: VecDeque<Vec<Arc<Submission>>>,
    /// The recordings of running systems. They are owned here so that one which its system forgets
    /// still ends with the frame.
    open: Mutex<Vec<Arc<SystemRecording>>>,
    limit: usize,
    always_same_frame: bool,
    same_frame: AtomicBool,
}

impl Frames {
    pub fn new(always_same_frame: bool, limit: usize) -> Self {
        let (gpu, in_flight, open, same_frame) = Default::default();
        Self { gpu, in_flight, open, limit, always_same_frame, same_frame }
    }

    pub fn add_recording(&self, recording: Arc<SystemRecording>) {
        self.open.lock().push(recording);
    }

    pub fn remove_recording(&self, recording: &Arc<SystemRecording>) {
        self.open.lock().retain(|open| !Arc::ptr_eq(open, recording));
    }

    pub fn ask_for_same_frame(&self) {
        self.same_frame.store(true, Ordering::Relaxed);
    }

    fn unfinished(&self) -> usize {
        self.in_flight.iter().filter(|frame| !is_finished(frame)).count()
    }

    /// Starts the work that is recorded, and then waits until at most `allowed` frames are unfinished.
    fn submit(&mut self, gpu: &Manager, allowed: usize) {
        self.open.get_mut().clear();
        if self.gpu.as_ref().is_none_or(|known| !known.is(gpu)) {
            self.gpu.replace(gpu.clone()).inspect(|old| old.scheduler().drain());
            self.in_flight.clear();
        }
        let scheduler = gpu.scheduler();
        self.in_flight.push_back(scheduler.end_frame());
        self.in_flight.retain(|frame| !is_finished(frame));
        // Frames that cannot be waited for still count, so that `gpu_keeping_up` knows of them.
        let excess = if gpu.can_wait() { self.in_flight.len().saturating_sub(allowed) } else { 0 };
        self.in_flight
            .drain(..excess)
            .flatten()
            .for_each(|submission| scheduler.wait_for(&submission));
    }
}

fn is_finished(frame: &[Arc<Submission>]) -> bool {
    frame.iter().all(|submission| submission.is_gpu_finished())
}

/// Operations may hold the manager, which holds them until their hooks have run. So the hooks run
/// here, when the app ends, and the manager can be freed.
impl Drop for Frames {
    fn drop(&mut self) {
        self.open.get_mut().clear();
        self.gpu.iter().for_each(|gpu| gpu.scheduler().drain());
    }
}

/// A run condition: whether there is a [`Manager`] whose device works.
pub fn gpu_available(gpu: Option<Res<Manager>>) -> bool {
    gpu.is_some_and(|gpu| !gpu.is_lost())
}

/// A run condition: whether the GPU is available, and less than two frames behind.
///
/// Use it for work that can skip a frame, such as training or a simulation that may run slowly.
/// The game then keeps its frame rate however slow the GPU is.
pub fn gpu_keeping_up(gpu: Option<Res<Manager>>, backlog: Backlog) -> bool {
    gpu_available(gpu) && backlog.0.unfinished() < backlog.0.limit.min(2)
}

/// The parameter of [`gpu_keeping_up`].
#[derive(bevy::ecs::system::SystemParam)]
pub struct Backlog<'w>(
    #[system_param(validation_message = "add `KomputePlugin` to the app")] Res<'w, Frames>,
);

impl fmt::Debug for Backlog<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Backlog").field(&self.0.unfinished()).finish()
    }
}

pub(super) fn wants_same_frame(frames: Res<Frames>) -> bool {
    frames.always_same_frame || frames.same_frame.load(Ordering::Relaxed)
}

// These two may block, so they are exclusive: they then hold no thread of the task pool, which the
// render world needs too.

pub(super) fn wait_for_frame(world: &mut World) {
    let Some(gpu) = world.get_resource::<Manager>().cloned() else { return };
    let mut frames = world.resource_mut::<Frames>();
    *frames.same_frame.get_mut() = false;
    frames.submit(&gpu, 0);
}

pub(super) fn submit(world: &mut World) {
    let Some(gpu) = world.get_resource::<Manager>().cloned() else { return };
    let mut frames = world.resource_mut::<Frames>();
    let limit = frames.limit;
    frames.submit(&gpu, limit);
}
