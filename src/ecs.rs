//! The plugin: its device, its sets, the system parameter, delivery of results, assets and mirrors.
//!
//! It may import `compute` and the layers below that.

mod assets;
mod components;
mod connect;
mod delivery;
mod events;
mod frame_sequence;
mod frames;
#[cfg(feature = "raw_vulkan_init")]
mod init_plugin;
mod mirror;
mod plugin;

pub use assets::{AlgorithmAsset, AlgorithmFailed, ComputeShader};
pub use events::{Downloaded, GpuFailed, GpuTimed};
pub use frame_sequence::FrameSequence;
pub use frames::{gpu_available, gpu_keeping_up};
#[cfg(feature = "raw_vulkan_init")]
pub use init_plugin::KomputeInitPlugin;
pub use mirror::{Mirror, MirrorPlugin, Mirrored, TransformRow};
pub use plugin::{KomputePlugin, KomputeSystems};
