//! The plugin: its device, its sets, the system parameter, delivery of results, assets, mirrors
//! and jobs.
//!
//! It may import `compute` and the layers below that.

mod assets;
mod components;
mod connect;
mod delivery;
mod diagnostics;
mod events;
mod frame_sequence;
mod frames;
#[cfg(feature = "raw_vulkan_init")]
mod init_plugin;
mod job;
mod mirror;
mod plugin;
mod recovery;

pub use assets::{AlgorithmAsset, AlgorithmFailed, ComputeShader};
pub use diagnostics::KomputeDiagnosticsPlugin;
#[cfg(feature = "learn")]
pub(crate) use diagnostics::add_measurement;
pub use events::{Downloaded, GpuFailed, GpuRecovered, GpuTimed};
pub use frame_sequence::FrameSequence;
pub use frames::{gpu_available, gpu_keeping_up};
#[cfg(feature = "raw_vulkan_init")]
pub use init_plugin::KomputeInitPlugin;
pub use job::{Job, JobBudget, JobEnded, JobSnapshot, JobState};
pub use mirror::{Mirror, MirrorPlugin, Mirrored, TransformRow};
pub use plugin::{KomputePlugin, KomputeSystems};
