//! What the saved scene and the saved list of type paths hold.
//!
//! `tools/write_scene` compiles this file against a release to write them, and the tests compile it
//! against today's crate to know what to expect.

use std::{collections::BTreeSet, ops::RangeInclusive, time::Duration};

use bevy::{asset::ReflectHandle, prelude::*, reflect::TypeRegistry, tasks::block_on};
use bevy_kompute::{Backend, ComputeShader, Stats, learn::*, prelude::*};

pub const MODEL_FILE: &str = "models/terrain.safetensors";
pub const POLICY_FILE: &str = "policies/walker.safetensors";
pub const PACE: AgentPace = AgentPace::FastForward(Duration::from_millis(12));

pub fn budget() -> JobBudget {
    let mut budget = JobBudget::new(Duration::from_micros(2500));
    budget.use_timestamps = false;
    budget
}

/// A game's own component. It holds each variant of each plain type that the crate reflects.
#[derive(Component, Debug, PartialEq, Reflect)]
#[type_path = "game"]
#[reflect(Component)]
pub struct Values {
    backends: Vec<Backend>,
    queues: Vec<Queue>,
    tensor_kinds: Vec<TensorKind>,
    image_sizes: Vec<ImageSize>,
    stats: Stats,
    activations: Vec<Activation>,
    encodings: Vec<Encoding>,
    executions: Vec<Execution>,
    losses: Vec<Loss>,
    schedules: Vec<RateSchedule>,
    trainer: TrainerSettings,
    progress: Progress,
    actions: Vec<Action>,
    action_spaces: Vec<ActionSpace>,
    paces: Vec<AgentPace>,
    modes: Vec<PolicyMode>,
    policy: PolicySettings,
    policy_stats: PolicyStats,
}

pub fn values() -> Values {
    use {Activation::*, ImageSize::*, PolicyMode::*};
    let linear = RateSchedule::Linear { steps: 100, factor: 0.1 };
    let cosine = RateSchedule::Cosine { steps: 200, factor: 0.2 };
    let exponential = RateSchedule::Exponential { steps: 300, factor: 0.3 };
    let optimizer = OptimizerSettings::adamw(0.02, 0.03)
        .betas(0.8, 0.95)
        .epsilon(1e-6)
        .max_gradient_norm(2.5)
        .schedule(cosine)
        .warm_up(7);
    let policy = PolicySettings::new(6, ActionSpace::Discrete(4))
        .hidden(&[24, 12], Silu)
        .normalize_observations(false)
        .normalize_rewards(false)
        .seed(41)
        .rollout(768)
        .batch(48)
        .epochs(9)
        .discount(0.97)
        .lambda(0.85)
        .learning_rate(0.004, linear)
        .clip(0.15, cosine)
        .entropy_bonus(0.05, exponential)
        .value_weight(0.75)
        .max_gradient_norm(1.5)
        .deviation(0.35)
        .demonstrations(500)
        .priority(3);
    Values {
        backends: vec![Backend::Vulkan, Backend::Portable, Backend::Cpu],
        queues: vec![Queue::Main, Queue::Compute(1), Queue::Transfer(2)],
        tensor_kinds: vec![TensorKind::Device, TensorKind::Host, TensorKind::Storage],
        image_sizes: vec![D1(1), D2(2, 3), D3(4, 5, 6), Layered(7, 8, 9)],
        stats: stats(),
        activations: vec![Relu, LeakyRelu(0.125), Tanh, Sigmoid, Silu],
        encodings: vec![
            Encoding::None,
            Encoding::Frequencies { octaves: 5 },
            Encoding::HashGrid { levels: 3, coarsest: 4, finest: 64, table_len: 1024 },
        ],
        executions: vec![Execution::Fused, Execution::Layered],
        losses: vec![Loss::Mse, Loss::Huber(0.5), Loss::BinaryCrossEntropy, Loss::CrossEntropy],
        schedules: vec![RateSchedule::Constant, linear, cosine, exponential],
        trainer: TrainerSettings::new(Loss::Huber(2.0), optimizer).batch(96).seed(17),
        progress: progress(),
        actions: vec![Action::Discrete(2), Action::Continuous(vec![0.5, -0.25])],
        action_spaces: vec![ActionSpace::Discrete(3), ActionSpace::Continuous(vec![-1.0..=2.0])],
        paces: vec![AgentPace::RealTime, AgentPace::Lockstep, PACE],
        modes: vec![Learning, Imitating, Acting, Sampling],
        policy,
        policy_stats: policy_stats(),
    }
}

fn stats() -> Stats {
    let mut it = Stats::default();
    [it.bytes_in_use, it.bytes_uploaded, it.bytes_downloaded] = [1, 2, 3];
    [it.submits, it.dispatches, it.barriers] = [4, 5, 6];
    [it.objects_created, it.objects_alive, it.recoveries] = [7, 8, 9];
    it
}

fn progress() -> Progress {
    let mut it = Progress::default();
    [it.steps, it.skipped] = [1, 2];
    [it.loss, it.gradient_norm, it.learning_rate] = [0.3, 0.4, 0.5];
    it
}

fn policy_stats() -> PolicyStats {
    let mut it = PolicyStats::default();
    [it.steps, it.updates, it.episodes] = [1, 2, 3];
    [it.mean_return, it.mean_length, it.policy_loss] = [4.5, 5.5, 6.5].map(Some);
    [it.value_loss, it.entropy, it.kl, it.imitation_loss] = [7.5, 8.5, 9.5, 10.5].map(Some);
    it
}

/// An app that has registered what a game must, to save these values.
pub fn app() -> App {
    let mut app = App::new();
    app.add_plugins((MinimalPlugins, AssetPlugin::default(), KomputePlugin::default()))
        .register_type::<Values>()
        .register_type_data::<RangeInclusive<f32>, ReflectSerialize>()
        .register_type_data::<RangeInclusive<f32>, ReflectDeserialize>()
        .register_type_data::<Handle<Weights>, ReflectHandle>()
        .register_type_data::<Handle<PolicyCheckpoint>, ReflectHandle>();
    app.finish();
    app.cleanup();
    app
}

/// The paths of an asset type and of its loader, which `.meta` files name.
fn asset_paths<A: Asset>(app: &App) -> [&'static str; 2] {
    let loader = app.world().resource::<AssetServer>().get_asset_loader_with_asset_type::<A>();
    [A::type_path(), block_on(loader).unwrap().type_path()]
}

/// The path of each of the crate's reflected types, assets and loaders.
pub fn type_paths(app: &App) -> BTreeSet<&'static str> {
    let mut derived = TypeRegistry::empty();
    derived.register_derived_types();
    let registered = app.world().resource::<AppTypeRegistry>().read();
    let reflected = derived.iter().chain(registered.iter()).map(|it| it.type_info().type_path());
    // Bevy cannot register a generic type by itself.
    let generic = [Tensor::<f32>::type_path(), ImageTensor::<u8>::type_path()];
    let assets = [
        asset_paths::<ComputeShader>(app),
        asset_paths::<Weights>(app),
        asset_paths::<PolicyCheckpoint>(app),
    ];
    let all = reflected.chain(generic).chain(assets.concat());
    all.filter(|path| path.starts_with("bevy_kompute::")).collect()
}
