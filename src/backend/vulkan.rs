//! The Vulkan back end, on ash and gpu-allocator.
//!
//! Three rules keep it sound:
//!
//! - Each Vulkan object has one owning type, which holds the [`Context`](context::Context) and so
//!   outlives no device.
//! - A submitted batch holds every object that it uses until the GPU has finished it, so dropping
//!   the last reference is always safe.
//! - Only a queue's [`Runner`](runner::Runner) records and submits to it, under one lock.

mod allocator;
mod batch;
mod budget;
mod capabilities;
mod context;
mod descriptors;
mod device;
mod encode;
#[cfg(feature = "render")]
mod engine;
#[cfg(feature = "raw_vulkan_init")]
mod engine_features;
#[cfg(feature = "raw_vulkan_init")]
mod engine_init;
mod external;
mod features;
mod flight;
mod formats;
mod image;
mod loader;
mod memory;
mod own;
mod physical;
mod pipeline;
mod queue;
mod queue_plan;
mod replay;
mod runner;
#[cfg(feature = "render")]
mod shared;
mod staging;
mod timeline;
mod timestamps;

use device::Device;
#[cfg(feature = "render")]
pub(super) use engine::open_engine;
#[cfg(feature = "raw_vulkan_init")]
pub(crate) use engine_init::EngineRequest;
pub use external::{ExternalDevice, Handles, RawCommands};
pub(super) use own::{list_devices, open_own};
use queue_plan::QueuePlan;

use super::{
    Command, Feature, ImageShape, MAIN_QUEUE, Memory, Objects, OpenDevice, Placement, Region, Run,
};
