//! GPU compute and in-game learning for Bevy, on the engine's own Vulkan device.

// Lets the derives, which name this crate, work within it.
extern crate self as bevy_kompute;

mod backend;
mod compute;
mod ecs;
mod error;
pub mod kernels;
#[cfg(feature = "learn")]
pub mod learn;
mod plan;
#[cfg(feature = "render")]
mod render;
mod shader;

pub use backend::{
    DeviceInfo, DeviceKind, DeviceOptions, Limits, QueueFamily, Sampler, Stats, vulkan::Feature,
};
pub use bytemuck;
pub use compute::{
    Algorithm, Bindable, Bound, Dispatch, Elements, Evaluation, Extent, ImageSize, ImageTensor,
    Manager, Operation, Readout, Recorder, Sequence, Tensor, TensorBuilder, TensorKind, Timing,
    ops, raw,
};
#[cfg(feature = "raw_vulkan_init")]
pub use ecs::KomputeInitPlugin;
pub use ecs::{
    AlgorithmAsset, AlgorithmFailed, ComputeShader, Downloaded, FrameSequence, GpuFailed, GpuTimed,
    KomputePlugin, KomputeSystems, Mirror, MirrorPlugin, Mirrored, TransformRow, gpu_available, gpu_keeping_up,
};
pub use error::{Error, Result};
pub use half::f16;
#[cfg(feature = "render")]
pub use render::Drawing;
pub use shader::{
    Access, Binding, BindingKind, Constant, ConstantInfo, ConstantKey, Define, Element, Layout,
    Scalar, Source,
};
pub use wgpu_types::{AddressMode, TextureFormat};

/// What most games need. It clashes with nothing in Bevy's prelude.
pub mod prelude {
    #[cfg(feature = "render")]
    pub use crate::Drawing;
    pub use crate::{
        Algorithm, AlgorithmAsset, Downloaded, Element, FrameSequence, ImageSize, ImageTensor,
        KomputePlugin, KomputeSystems, Manager, Mirror, MirrorPlugin, Operation, Sampler, Sequence, Source, Tensor,
        TensorKind, gpu_available, gpu_keeping_up,
    };
}

/// Adds the systems of the layers above `ecs`, which it cannot name itself.
fn add_upper_layers(app: &mut bevy::app::App) {
    #[cfg(feature = "learn")]
    learn::register(app);
    let _ = app;
}

/// As [`add_upper_layers`], once all plugins are built.
fn finish_upper_layers(app: &mut bevy::app::App) {
    #[cfg(feature = "render")]
    render::register(app);
    let _ = app;
}
