//! What a back end implements, and the plain types that it shares with the layers above. Nothing
//! here names a back end.
//!
//! | trait | its job |
//! | --- | --- |
//! | [`BackendDevice`] | Makes buffers, images and pipelines. |
//! | [`BackendQueue`] | Submits [`Run`]s to one queue, and retires them when the GPU is done. |
//! | [`BackendMemory`] | Is the back end's own part of a [`Memory`]. |
//! | `RendererSharing` | Makes memory that Bevy's renderer can bind, on the renderer's device. |

mod backend_queue;
mod command_list;
mod device;
mod feature;
mod gate;
mod image;
mod info;
mod kind;
mod memory;
mod pipeline;
mod queue;
mod queue_info;
#[cfg(feature = "render")]
mod renderer;
mod request;
mod requirements;
mod run;
mod sampler;
mod stats;
#[cfg(any(vulkan, feature = "portable"))]
mod stopwatch;

use std::{any::Any, sync::Arc};

pub(crate) use backend_queue::{BackendQueue, ResultSink, RunTimes};
pub(crate) use command_list::CommandList;
#[cfg(vulkan)]
pub(super) use command_list::Step;
pub(super) use device::{BackendDevice, DeviceBase};
pub(crate) use device::{Device, OpenDevice};
pub use feature::Feature;
pub(crate) use gate::{Gate, GateHandle, Submitter};
#[cfg(any(vulkan, feature = "portable"))]
pub(super) use image::Rows;
pub(crate) use image::{ImageAbilities, ImageShape};
pub use info::{DeviceInfo, DeviceKind, Limits, QueueFamily};
pub use kind::Backend;
pub(super) use memory::BackendMemory;
#[cfg(any(vulkan, model_check))]
pub(super) use memory::Mapping;
pub(crate) use memory::{LastUse, Memory, Placement};
pub(crate) use pipeline::Pipeline;
pub use queue::Queue;
pub(super) use queue_info::QueueInfo;
pub(crate) use queue_info::{MAIN_QUEUE, QueueIndex};
#[cfg(all(vulkan, feature = "raw_vulkan_init"))]
pub(crate) use renderer::ExtraCapabilities;
#[cfg(feature = "render")]
pub(crate) use renderer::RendererDevice;
#[cfg(feature = "render")]
pub(super) use renderer::RendererSharing;
pub(super) use request::{DeviceRequest, Selector};
#[cfg(vulkan)]
pub(super) use requirements::{Need, needs};
#[cfg(vulkan)]
pub(super) use run::TimelineValue;
pub(crate) use run::{Clock, Run, RunOptions, Submitted, SyncPoint};
pub use sampler::Sampler;
pub(super) use stats::{Counters, StatsGuard};
pub use stats::{MemoryBudget, Stats};
#[cfg(any(vulkan, feature = "portable"))]
pub(super) use stopwatch::Stopwatch;

use crate::plan;

/// The user's own commands in a back end's native API. Only that back end knows their type.
pub(crate) type NativeCommands = Arc<dyn Any + Send + Sync>;

/// Names the back ends' objects for [`plan`].
pub(crate) struct Objects;

impl plan::Objects for Objects {
    type Memory = Memory;
    type Pipeline = Pipeline;
    type Sampler = Sampler;
    type Raw = NativeCommands;
}

pub(crate) type Command = plan::Command<Objects>;
pub(crate) type Region = plan::Region<Objects>;

/// An id that no other object has had in this process.
pub(super) fn next_id() -> u64 {
    use std::sync::atomic::{AtomicU64, Ordering};
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}
