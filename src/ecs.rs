//! The manager in a Bevy world: the system parameter, delivery of results, assets, mirrors and jobs.
//!
//! One frame's work goes through these steps:
//!
//! 1. Systems record into a [`FrameSequence`], and each commits its work as it ends.
//! 2. In `Last`, [`frames`] hands all of it to the scheduler's submit thread.
//! 3. In a later `PreUpdate`, [`delivery`] completes what the GPU has finished, marks the
//!    [`components`] that hold downloaded tensors as changed, and triggers the [`events`].

mod assets;
mod components;
mod core_plugin;
mod delivery;
mod device;
mod diagnostics;
mod events;
mod frame_sequence;
mod frames;
#[cfg(feature = "raw_vulkan_init")]
mod init_plugin;
#[cfg(all(vulkan, feature = "raw_vulkan_init"))]
mod interop;
mod job;
mod mirror;
mod recovery;
mod sets;

pub(crate) use assets::AlgorithmAssetPlugin;
pub use assets::{AlgorithmAsset, AlgorithmFailed, ComputeShader};
pub(crate) use core_plugin::CorePlugin;
pub(crate) use device::DeviceSettings;
pub use diagnostics::KomputeDiagnosticsPlugin;
#[cfg(feature = "learn")]
pub(crate) use diagnostics::add_measurement;
pub use events::{Downloaded, GpuFailed, GpuRecovered, GpuTimed};
pub use frame_sequence::FrameSequence;
pub use frames::{gpu_available, gpu_keeping_up};
#[cfg(feature = "raw_vulkan_init")]
pub use init_plugin::KomputeInitPlugin;
pub(crate) use job::JobPlugin;
pub use job::{Job, JobBudget, JobEnded, JobSnapshot, JobState};
pub(crate) use mirror::MirrorSyncPlugin;
pub use mirror::{Mirror, MirrorPlugin, Mirrored, TransformRow};
pub use sets::KomputeSystems;
