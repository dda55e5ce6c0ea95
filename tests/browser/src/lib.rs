//! Runs frames, building blocks, a job, models and agents in a browser, and logs `passed` if all are
//! right. On any other target it is empty.

#![cfg(target_family = "wasm")]

use bevy::{app::PluginsState, prelude::*, window::ExitCondition};
use bevy_kompute::{
    Backend, DeviceOptions, GpuFailed, TextureFormat,
    kernels::{Matmul, Reduce, Scan, Sort},
    learn::*,
    prelude::*,
};
use wasm_bindgen::prelude::wasm_bindgen;

const STEP: &str = "
    @group(0) @binding(0) var<storage, read_write> values: array<u32>;
    var<immediate> add: u32;
    @compute @workgroup_size(64)
    fn main(@builtin(global_invocation_id) id: vec3u) {
        if id.x < arrayLength(&values) { values[id.x] = 3u * values[id.x] + add; }
    }";

/// What must come true, each with its name.
#[derive(Resource, Default)]
struct Goals(Vec<(&'static str, Box<dyn Fn(&World) -> bool + Send + Sync>)>);

impl Goals {
    fn add(&mut self, name: &'static str, is_met: impl Fn(&World) -> bool + Send + Sync + 'static) {
        self.0.push((name, Box::new(is_met)));
    }

    fn holds<T: Element + PartialEq>(
        &mut self,
        name: &'static str,
        tensor: Tensor<T>,
        values: Vec<T>,
    ) {
        self.add(name, move |_| tensor.read().is_ok_and(|found| *found == *values));
    }
}

/// The app, which the page steps.
#[wasm_bindgen]
pub struct Game(App);

#[wasm_bindgen]
impl Game {
    /// Starts to make the renderer.
    pub fn start() -> Self {
        let window = WindowPlugin {
            primary_window: None,
            exit_condition: ExitCondition::DontExit,
            ..default()
        };
        let mut app = App::new();
        app.add_plugins((DefaultPlugins.set(window), KomputePlugin::default()))
            .init_resource::<Goals>()
            .add_observer(|failed: On<GpuFailed>| panic!("{}", failed.error))
            .add_observer(|failed: On<PolicyFailed>| panic!("{}", failed.error))
            .add_systems(
                Startup,
                (transfers, building_blocks, job, models, agents, interpreter).chain(),
            )
            .add_systems(Update, (play, judge));
        Self(app)
    }

    /// Runs a frame, once the browser has given the renderer its device.
    pub fn frame(&mut self) {
        match self.0.plugins_state() {
            PluginsState::Adding => {}
            PluginsState::Ready => self.0.finish(),
            PluginsState::Finished => self.0.cleanup(),
            PluginsState::Cleaned => self.0.update(),
        }
    }
}

fn transfers(
    mut sequence: FrameSequence,
    gpu: Res<Manager>,
    mut goals: ResMut<Goals>,
    mut drawing: Drawing,
) -> Result {
    assert!(gpu.backend() == Backend::Portable && gpu.wait_idle().is_err());
    let (bytes, back) = (gpu.tensor(&(0..15).collect::<Vec<u8>>())?, gpu.zeros::<u8>(15)?);
    let image = gpu.image::<u8>(ImageSize::D2(5, 3), TextureFormat::R8Unorm)?;
    let shown = drawing.image(&image)?;
    sequence
        .copy(&bytes.view(1..4)?, &bytes.view(10..13)?)?
        .copy(&bytes, &image)?
        .copy(&image, &back)?;
    sequence.download(&back)?.then(move |_: &mut World| drop(shown));
    goals.holds(
        "bytes through a drawn image",
        back,
        vec![0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 1, 2, 3, 13, 14],
    );
    Ok(())
}

fn building_blocks(
    mut sequence: FrameSequence,
    gpu: Res<Manager>,
    mut goals: ResMut<Goals>,
) -> Result {
    let mut plain: Vec<u32> = (0..5000).map(|i| i * 7919 % 1000).collect();
    let (keys, sums, total) = (gpu.tensor(&plain)?, gpu.zeros(plain.len())?, gpu.zeros(1)?);
    sequence
        .record(Sort::keys(&keys))?
        .record(Scan::inclusive(&keys, &sums))?
        .record(Reduce::sum(&keys, &total))?;
    let (a, product) =
        (gpu.tensor(&[1.0, 2.0, 3.0, 4.0])?.reshape(&[2, 2])?, gpu.zeros(4)?.reshape(&[2, 2])?);
    sequence
        .record(Matmul::new(&a, &a, &product))?
        .download(&sums)?
        .download(&total)?
        .download(&product)?;
    plain.sort();
    let running = plain.iter().scan(0, |sum, key| Some(*sum + key).inspect(|next| *sum = *next));
    goals.holds("sort and scan", sums, running.collect());
    goals.holds("reduce", total, vec![plain.iter().sum()]);
    goals.holds("matmul", product, vec![7.0, 10.0, 15.0, 22.0]);
    Ok(())
}

fn job(mut commands: Commands, gpu: Res<Manager>, mut goals: ResMut<Goals>) -> Result {
    let values = gpu.zeros::<u32>(200)?;
    commands.spawn(Job::sliced(&gpu, gpu.algorithm(Source::wgsl(STEP))?.arg(&values).push(7_u32))?);
    goals.holds("a sliced job", values, vec![7; 200]);
    Ok(())
}

fn models(mut commands: Commands, gpu: Res<Manager>, mut goals: ResMut<Goals>) -> Result {
    let grid = Encoding::HashGrid { levels: 2, coarsest: 2, finest: 8, table_len: 64 };
    for (name, execution, encoding) in [
        ("a fused model", Execution::Fused, Encoding::None),
        ("a layered model", Execution::Layered, grid),
    ] {
        let weights = Weights::seeded(
            &Architecture::new(&[1, 8, 1], Activation::Tanh)?.encoded(encoding)?,
            1,
        );
        let data = Dataset::new(&gpu, [1, 1], &[0.0, 1.0], &[0.5, -0.5])?;
        let settings = TrainerSettings::new(Loss::Mse, OptimizerSettings::adam(0.03)).batch(2);
        let trainer =
            Trainer::new(&Network::new(&gpu, &weights)?.prefer(execution), &data, settings)?;
        let model = commands.spawn(Model::training(&trainer)?).id();
        goals.add(name, move |world| {
            world
                .get::<Model>(model)
                .map(Model::progress)
                .is_some_and(|it| it.steps > 0 && it.loss < 0.01)
        });
    }
    Ok(())
}

fn agents(mut commands: Commands, gpu: Res<Manager>, mut goals: ResMut<Goals>) -> Result {
    let settings = PolicySettings::new(1, ActionSpace::Discrete(2)).hidden(&[8], Activation::Tanh);
    let policy = commands.spawn(Policy::new(&gpu, settings.rollout(64).batch(64).epochs(2))?).id();
    commands.spawn_batch((0..32).map(move |_| Agent::new(policy)));
    goals.add("a policy's updates", move |world| {
        world.get::<Policy>(policy).is_some_and(|it| it.stats().updates >= 2)
    });
    Ok(())
}

fn play(mut agents: Query<&mut Agent>) {
    for mut agent in &mut agents {
        if let Some(action) = agent.take_action() {
            agent.reward(f32::from(matches!(action, Action::Discrete(1))));
            agent.end_episode();
        }
        agent.observe(&[1.0]);
    }
}

fn interpreter(mut goals: ResMut<Goals>) -> Result {
    let cpu = Manager::with_options(&DeviceOptions::default().backend(Backend::Cpu))?;
    let values = cpu.tensor(&[1_u32, 2])?;
    cpu.sequence()
        .dispatch(cpu.algorithm(Source::wgsl(STEP))?.arg(&values).push(1_u32))?
        .download(&values)?
        .eval()?;
    goals.holds("the CPU back end", values, vec![4, 7]);
    Ok(())
}

fn judge(world: &mut World) {
    world.resource_scope(|world, mut goals: Mut<Goals>| {
        goals
            .0
            .extract_if(.., |(_, is_met)| is_met(world))
            .for_each(|(name, _)| info!("right: {name}"));
        if goals.0.is_empty() {
            info!("passed");
        }
    });
}
