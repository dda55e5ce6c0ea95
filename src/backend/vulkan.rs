//! The Vulkan back end, on ash and gpu-allocator.
//!
//! Three rules keep it sound:
//!
//! - Each Vulkan object has one owning type, which holds the [`Context`](context::Context) and so
//!   outlives no device.
//! - A submitted batch holds every object that it uses until the GPU has finished it, so dropping
//!   the last reference is always safe.
//! - Only a queue's [`Runner`] records and submits to it, under one lock.

mod allocator;
mod batch;
mod capabilities;
mod context;
mod descriptors;
mod device;
mod encode;
#[cfg(feature = "render")]
mod engine;
#[cfg(feature = "raw_vulkan_init")]
mod engine_init;
mod external;
mod features;
mod flight;
mod formats;
mod image;
mod lanes;
mod memory;
mod own;
mod physical;
mod pipeline;
mod program;
mod queue;
mod run;
mod runner;
#[cfg(feature = "render")]
mod shared;
mod staging;
mod timeline;
mod timestamps;

pub(crate) use allocator::Placement;
pub(crate) use device::{Device, Opened};
#[cfg(feature = "render")]
pub(crate) use engine::{Granted, open_engine};
#[cfg(feature = "raw_vulkan_init")]
pub(crate) use engine_init::ask_engine;
pub use external::{ExternalDevice, Handles, RawCommands};
pub use features::Feature;
pub(crate) use flight::{Sink, Times};
pub(crate) use image::{ImageAbilities, ImageShape};
pub(crate) use lanes::MAIN;
pub(crate) use memory::Memory;
pub(crate) use own::{list_devices, open_own};
pub(crate) use pipeline::Pipeline;
pub(crate) use program::Program;
pub(crate) use run::{Manner, Mark, Obstacle, Run};
pub(crate) use runner::Runner;

use crate::plan;

/// Names this back end's objects for [`plan`].
pub(crate) struct Vulkan;

impl plan::Objects for Vulkan {
    type Memory = Memory;
    type Pipeline = Pipeline;
    type Sampler = super::Sampler;
    type Raw = RawCommands;
}

pub(crate) type Command = plan::Command<Vulkan>;
pub(crate) type Region = plan::Region<Vulkan>;
