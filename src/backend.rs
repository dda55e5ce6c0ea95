//! Runs a plan on a device. All of the crate's `unsafe` code is here.
//!
//! It may import `plan` and `shader`. The files here are what all back ends share. Each back end is a
//! folder, which implements [`Driver`](device::Driver) and [`Runner`], and imports no other.

mod choice;
#[cfg(feature = "cpu")]
pub(crate) mod cpu;
mod device;
#[cfg(feature = "render")]
mod engine;
mod feature;
mod gate;
mod image;
mod info;
mod lanes;
mod loan;
mod memory;
mod needs;
mod options;
mod pipeline;
#[cfg(feature = "portable")]
mod portable;
mod program;
mod queues;
mod run;
mod runner;
mod sampler;
mod stats;
#[cfg(any(vulkan, feature = "portable"))]
mod stopwatch;
#[cfg(vulkan)]
pub(crate) mod vulkan;

pub use choice::Backend;
pub(crate) use choice::{list_devices, open_own};
pub(crate) use device::{Device, Opened};
#[cfg(feature = "render")]
pub(crate) use engine::Engine;
pub use feature::Feature;
pub(crate) use gate::{Admit, Gate, Submitter};
pub(crate) use image::{ImageAbilities, ImageShape};
pub use info::{DeviceInfo, DeviceKind, Limits, QueueFamily};
pub(crate) use lanes::MAIN;
pub(crate) use loan::Loan;
pub(crate) use memory::{Memory, Placement};
pub use options::DeviceOptions;
pub(crate) use pipeline::Pipeline;
#[cfg(all(test, feature = "portable"))]
pub(crate) use portable::translated;
pub(crate) use program::Program;
pub use queues::Queue;
pub(crate) use run::{Clock, Manner, Mark, Obstacle, Run};
pub(crate) use runner::{Runner, Sink, Times};
pub use sampler::Sampler;
pub use stats::{MemoryBudget, Stats};
#[cfg(vulkan)]
pub(crate) use vulkan::RawCommands;

use crate::plan;

/// No one can record raw commands where there is no Vulkan.
#[cfg(not(vulkan))]
#[derive(Clone)]
pub(crate) enum RawCommands {}

/// Names the back ends' objects for [`plan`].
pub(crate) struct Objects;

impl plan::Objects for Objects {
    type Memory = Memory;
    type Pipeline = Pipeline;
    type Sampler = Sampler;
    type Raw = RawCommands;
}

pub(crate) type Command = plan::Command<Objects>;
pub(crate) type Region = plan::Region<Objects>;

/// An id that no other object has had in this process.
pub(crate) fn next_id() -> u64 {
    use std::sync::atomic::{AtomicU64, Ordering};
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}
