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
//! The dispatch covers the first tensor that is bound. Nothing waits: the download arrives on the first
//! frame after the GPU finishes, and marks the component as changed.
//!
//! # With no `App`
//!
//! The same types serve tools and tests. Here `eval` waits for the GPU.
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
//! # Structs, and several steps
//!
//! A struct is written once, in Rust. The steps run as if in the order recorded, and the barriers
//! between them are derived.
//!
//! ```
//! use bevy::prelude::*;
//! use bevy_kompute::{kernels::Reduce, prelude::*};
//!
//! #[derive(Clone, Copy, Element)]
//! #[repr(C)]
//! struct Spark {
//!     position: Vec2,
//!     velocity: Vec2,
//! }
//!
//! const FLY: &str = "
//!     #import rust::Spark
//!     @group(0) @binding(0) var<storage, read_write> sparks: array<Spark>;
//!     @group(0) @binding(1) var<storage, read_write> heights: array<f32>;
//!
//!     @compute @workgroup_size(64)
//!     fn main(@builtin(global_invocation_id) id: vec3u) {
//!         if id.x >= arrayLength(&sparks) { return; }
//!         sparks[id.x].position += sparks[id.x].velocity;
//!         heights[id.x] = sparks[id.x].position.y;
//!     }";
//!
//! let gpu = Manager::new()?;
//! let rising = |speed| Spark { position: Vec2::ZERO, velocity: vec2(0.0, speed) };
//! let sparks = gpu.tensor(&[1.0, 3.0, 2.0].map(rising))?;
//! let (heights, highest) = (gpu.zeros::<f32>(3)?, gpu.zeros(1)?);
//! let fly = gpu.algorithm(Source::wgsl(FLY).declare::<Spark>())?;
//!
//! let mut step = gpu.sequence();
//! step.dispatch(fly.bind("sparks", &sparks).bind("heights", &heights))?
//!     .record(Reduce::max(&heights, &highest))?
//!     .download(&highest)?;
//! step.eval()?;
//! step.eval()?;
//! assert_eq!(*highest.read()?, [6.0]);
//!
//! // A mistake is an error at the line that made it.
//! let error = step.dispatch(fly.bind("spark", &sparks)).unwrap_err();
//! assert!(error.to_string().contains("`sparks`"));
//! # Ok::<(), bevy_kompute::Error>(())
//! ```
//!
//! # Kernels over components
//!
//! A [`MirrorPlugin`] keeps a component in a tensor, with a row for each entity. What a kernel writes
//! there comes back to the component.
//!
//! ```
//! use bevy::prelude::*;
//! use bevy_kompute::prelude::*;
//!
//! #[derive(Component, Clone, Copy, Element)]
//! #[repr(C)]
//! struct Heat(f32);
//!
//! const COOL: &str = "
//!     @group(0) @binding(0) var<storage, read_write> heat: array<f32>;
//!
//!     @compute @workgroup_size(64)
//!     fn main(@builtin(global_invocation_id) id: vec3u) {
//!         if id.x < arrayLength(&heat) { heat[id.x] *= 0.5; }
//!     }";
//!
//! fn main() -> AppExit {
//!     App::new()
//!         .add_plugins((MinimalPlugins, KomputePlugin::default(), MirrorPlugin::<Heat>::both()))
//!         .add_systems(Startup, setup)
//!         .add_systems(Update, (cool, end_when_cold))
//!         .run()
//! }
//!
//! fn setup(mut commands: Commands, gpu: Res<Manager>) -> Result {
//!     commands.spawn(gpu.algorithm(Source::wgsl(COOL))?);
//!     commands.spawn_batch([Heat(100.0), Heat(900.0)]);
//!     Ok(())
//! }
//!
//! fn cool(mut sequence: FrameSequence, cool: Single<&Algorithm>, heat: Res<Mirror<Heat>>) -> Result {
//!     sequence.dispatch(cool.arg(&*heat))?;
//!     Ok(())
//! }
//!
//! fn end_when_cold(embers: Query<&Heat>, mut exit: MessageWriter<AppExit>) {
//!     if embers.iter().all(|heat| heat.0 < 1.0) {
//!         exit.write(AppExit::Success);
//!     }
//! }
//! ```
//!
//! # Learning while the game runs
//!
//! With the cargo feature `learn`, a model is a component. It trains within a budget of GPU time, and
//! is marked as changed when new weights arrive.
//!
#![cfg_attr(feature = "learn", doc = "```")]
#![cfg_attr(not(feature = "learn"), doc = "```ignore")]
//! use bevy::prelude::*;
//! use bevy_kompute::{learn::*, prelude::*};
//!
//! fn main() -> AppExit {
//!     App::new()
//!         .add_plugins((MinimalPlugins, KomputePlugin::default()))
//!         .add_systems(Startup, setup)
//!         .add_systems(Update, end_when_learnt)
//!         .run()
//! }
//!
//! fn setup(mut commands: Commands, gpu: Res<Manager>) -> Result {
//!     let shape = Architecture::new(&[2, 16, 1], Activation::Tanh)?;
//!     let network = Network::new(&gpu, &Weights::seeded(&shape, 7))?;
//!     let pairs = [0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 1.0, 1.0];
//!     let xor = Dataset::new(&gpu, [2, 1], &pairs, &[0.0, 1.0, 1.0, 0.0])?;
//!     let settings = TrainerSettings::new(Loss::Mse, OptimizerSettings::adam(0.05)).batch(4);
//!     commands.spawn(Model::training(&Trainer::new(&network, &xor, settings)?)?);
//!     Ok(())
//! }
//!
//! fn end_when_learnt(model: Single<&Model, Changed<Model>>, mut exit: MessageWriter<AppExit>) {
//!     if model.progress().steps > 0 && model.progress().loss < 0.01 {
//!         exit.write(AppExit::Success);
//!     }
//! }
//! ```
//!
//! # Next steps
//!
//! - `Drawing` gives a tensor to a material or a sprite, with no copy.
//! - An [`AlgorithmAsset`] compiles a shader file off the main thread, and reloads it as you save.
//! - A [`Job`] spreads long work over frames, within a [`JobBudget`], on a [`Queue`] of its own.
//! - `learn` also has agents, which learn from rewards or by imitating the player.
//! - `debug` finds a kernel's bugs on the CPU, which is one of three [`Backend`]s.
//! - `raw` is for code that speaks Vulkan itself.
//!
//! The repository's `docs/` has a page for each topic, and `docs/troubleshooting.md` goes by symptom.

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
mod plugin;
#[cfg(feature = "render")]
mod render;
mod shader;
#[cfg(all(test, feature = "cpu", feature = "learn", feature = "portable"))]
mod tests;

pub use backend::{
    Backend, DeviceInfo, DeviceKind, DeviceOptions, Feature, Limits, MemoryBudget, Queue,
    QueueFamily, Sampler, Stats,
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
    KomputeDiagnosticsPlugin, KomputeSystems, Mirror, MirrorPlugin, Mirrored, TransformRow,
    gpu_available, gpu_keeping_up,
};
pub use error::{Error, Result};
pub use half::f16;
pub use plugin::KomputePlugin;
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
