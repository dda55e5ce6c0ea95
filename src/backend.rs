//! Runs lists of commands on a device.
//!
//! [`api`] has the traits and the plain types. `vulkan`, `portable` and `cpu` implement them, and know
//! nothing of each other. [`select`] and [`options`], above them, choose one. `interop` has the
//! workarounds for wgpu that two back ends share.
//!
//! A back end only makes memory and pipelines, and runs what it is given in order. Ordering between
//! runs, tensors and recovery are in `compute`, so all back ends share them.
//!
//! | term | meaning |
//! | --- | --- |
//! | run | One execution of a [`CommandList`]. |
//! | batch | What one submit hands to the driver: several runs, one run, or a part of one. |
//! | retire | To wait for a batch, deliver its downloads, and release what it holds. |
//! | clocked run | A run whose whole time is measured, by timestamps or by the host's clock. |
//! | renderer | Bevy's renderer. A device is either the renderer's, standalone, or the user's. |

mod api;
#[cfg(feature = "cpu")]
pub(crate) mod cpu;
#[cfg(feature = "portable")]
mod interop;
#[cfg(all(test, model_check))]
pub(crate) mod mock;
mod options;
#[cfg(feature = "portable")]
mod portable;
mod select;
#[cfg(vulkan)]
pub(crate) mod vulkan;

#[cfg(all(vulkan, feature = "raw_vulkan_init"))]
pub(crate) use api::ExtraCapabilities;
#[cfg(feature = "render")]
pub(crate) use api::RendererDevice;
pub use api::{
    Backend, DeviceInfo, DeviceKind, Feature, Limits, MemoryBudget, Queue, QueueFamily, Sampler,
    Stats,
};
pub(crate) use api::{
    BackendQueue, Clock, Command, CommandList, Device, Gate, GateHandle, ImageAbilities,
    ImageShape, LastUse, MAIN_QUEUE, Memory, NativeCommands, Objects, OpenDevice, Pipeline,
    Placement, QueueIndex, Region, ResultSink, Run, RunOptions, RunTimes, Submitted, Submitter,
    SyncPoint,
};
pub use options::DeviceOptions;
#[cfg(all(test, feature = "portable"))]
pub(crate) use portable::translated;
#[cfg(feature = "render")]
pub(crate) use select::open_renderer_device;
pub(crate) use select::{list_devices, open_own};
