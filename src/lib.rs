//! GPU compute and in-game learning for Bevy, on the engine's own Vulkan device.
//!
//! | noun | what it is |
//! | --- | --- |
//! | [`Manager`] | A GPU. [`KomputePlugin`] adds one as a resource. |
//! | [`Tensor`], [`ImageTensor`] | Data on the GPU, with a copy on the host. |
//! | [`Algorithm`] | A compiled shader, from a [`Source`] or an [`AlgorithmAsset`]. |
//! | [`FrameSequence`], [`Sequence`] | Work in order. Barriers are derived. |
//! | [`Operation`] | One step of that work: built in ([`ops`], [`kernels`]), or your own. |
//!
//! # In a game
//!
//! Tensors and algorithms are components, a sequence is a system, and results come back through
//! change detection.
//!
//! ```
//! use bevy::prelude::*;
//! use bevy_kompute::prelude::*;
//!
//! const GROW: &str = "
//!     @group(0) @binding(0) var<storage, read_write> heights: array<f32>;
//!     var<immediate> amount: f32;
//!
//!     @compute @workgroup_size(64)
//!     fn main(@builtin(global_invocation_id) id: vec3u) {
//!         if id.x < arrayLength(&heights) { heights[id.x] += amount; }
//!     }";
//!
//! fn main() -> AppExit {
//!     App::new()
//!         .add_plugins((MinimalPlugins, KomputePlugin::default()))
//!         .add_systems(Startup, setup)
//!         .add_systems(Update, (grow, report))
//!         .run()
//! }
//!
//! fn setup(mut commands: Commands, gpu: Res<Manager>) -> Result {
//!     commands.spawn((gpu.tensor(&[1.0_f32, 2.0, 3.0])?, gpu.algorithm(Source::wgsl(GROW))?));
//!     Ok(())
//! }
//!
//! fn grow(mut sequence: FrameSequence, plants: Query<(&Algorithm, &Tensor<f32>)>) -> Result {
//!     for (grow, heights) in &plants {
//!         sequence.dispatch(grow.bind("heights", heights).push(0.5_f32))?.download(heights)?;
//!     }
//!     Ok(())
//! }
//!
//! fn report(plants: Query<&Tensor<f32>, Changed<Tensor<f32>>>, mut exit: MessageWriter<AppExit>) -> Result {
//!     for heights in &plants {
//!         if heights.read()?[0] > 5.0 {
//!             exit.write(AppExit::Success);
//!         }
//!     }
//!     Ok(())
//! }
//! ```
//!
//! # With no `App`
//!
//! ```
//! use bevy_kompute::{ops::Multiply, prelude::*};
//!
//! let gpu = Manager::new()?;
//! let (a, b, out) = (gpu.tensor(&[2.0, 2.0, 2.0])?, gpu.tensor(&[1.0, 2.0, 3.0])?, gpu.zeros::<f32>(3)?);
//! gpu.sequence().record(Multiply::new(&a, &b, &out))?.download(&out)?.eval()?;
//! assert_eq!(*out.read()?, [2.0, 4.0, 6.0]);
//! # Ok::<(), bevy_kompute::Error>(())
//! ```
//!
//! # Next steps
//!
//! - `Drawing` gives a tensor to a material or a sprite, with no copy.
//! - [`MirrorPlugin`] runs kernels over ordinary components.
//! - A [`Job`] spreads long work over frames, within a [`JobBudget`], on a [`Queue`] of its own.
//! - `learn` has networks and agents that train while the game runs.
//! - `debug` finds a kernel's bugs on the CPU, which is one of three [`Backend`]s.
//! - `raw` is for code that speaks Vulkan itself.
//!
//! # Troubleshooting
//!
//! | what you see | why |
//! | --- | --- |
//! | `read` gives old values | The GPU's writes reach the host only through a download. |
//! | only the first few elements change | A dispatch covers its first tensor, which may be a uniform: call [`Dispatch::over`]. |
//! | a list of floats is `f64` | Rust's default for a literal is `f64`: write `1.0_f32`. |
//! | a system never runs | There is no device, and the log says so, or its [`AlgorithmAsset`] has not compiled. |

// Lets the derives, which name this crate, work within it.
extern crate self as bevy_kompute;

mod backend;
mod compute;
#[cfg(feature = "cpu")]
pub mod debug;
mod ecs;
mod error;
pub mod kernels;
#[cfg(feature = "learn")]
pub mod learn;
mod plan;
mod platform;
#[cfg(feature = "render")]
mod render;
mod shader;
#[cfg(all(test, feature = "cpu", feature = "learn", feature = "portable"))]
mod tests;

pub use backend::{
    Backend, DeviceInfo, DeviceKind, DeviceOptions, Feature, Limits, Queue, QueueFamily, Sampler,
    Stats,
};
pub use bytemuck;
#[cfg(vulkan)]
pub use compute::raw;
pub use compute::{
    Algorithm, Bindable, Bound, Dispatch, Elements, Evaluation, Extent, ImageSize, ImageTensor,
    Manager, MemoryReport, Operation, Readout, Recorder, Sequence, Tensor, TensorBuilder,
    TensorKind, TensorUsage, Timing, ops,
};
#[cfg(feature = "raw_vulkan_init")]
pub use ecs::KomputeInitPlugin;
pub use ecs::{
    AlgorithmAsset, AlgorithmFailed, ComputeShader, Downloaded, FrameSequence, GpuFailed,
    GpuRecovered, GpuTimed, Job, JobBudget, JobEnded, JobSnapshot, JobState,
    KomputeDiagnosticsPlugin, KomputePlugin, KomputeSystems, Mirror, MirrorPlugin, Mirrored,
    TransformRow, gpu_available, gpu_keeping_up,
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
        Algorithm, AlgorithmAsset, Downloaded, Element, FrameSequence, ImageSize, ImageTensor, Job,
        JobBudget, JobEnded, JobSnapshot, JobState, KomputePlugin, KomputeSystems, Manager, Mirror,
        MirrorPlugin, Operation, Queue, Sampler, Sequence, Source, Tensor, TensorKind,
        gpu_available, gpu_keeping_up,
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
    #[cfg(feature = "learn")]
    learn::finish(app);
    #[cfg(feature = "render")]
    render::register(app);
    let _ = app;
}
