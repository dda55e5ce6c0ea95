//! What the tests share.

use std::{
    process::{Command, Output},
    sync::{Arc, Condvar, Mutex},
    time::{Duration, Instant},
};

use bevy::{
    log::LogPlugin,
    prelude::*,
    render::{
        error_handler::{ErrorType, RenderErrorHandler, RenderErrorPolicy},
        pipelined_rendering::PipelinedRenderingPlugin,
    },
    window::ExitCondition,
    winit::WinitPlugin,
};
use bevy_kompute::{Elements, KomputeInitPlugin, Recorder, prelude::*};

/// Far longer than anything takes. It turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub const QUEUES: [Queue; 3] = [Queue::Main, Queue::Compute(0), Queue::Transfer(0)];

pub fn gpu() -> Manager {
    Manager::new().expect("the tests need a device")
}

/// A WGSL kernel of 64 invocations, in which `i` is the invocation's index. It may reach past a
/// tensor's end.
pub fn kernel(declarations: &str, body: &str) -> Source {
    Source::wgsl(format!(
        "diagnostic(off, kompute.out_of_bounds);
         {declarations}
         @compute @workgroup_size(64)
         fn main(@builtin(global_invocation_id) id: vec3u) {{ let i = id.x; {body} }}"
    ))
}

/// `values[i] = values[i] * 3 + add`, which shows the order of its runs.
pub fn step(gpu: &Manager) -> Algorithm {
    let declarations = "@group(0) @binding(0) var<storage, read_write> values: array<u32>;
                        var<immediate> add: u32;";
    let source = || kernel(declarations, "values[i] = values[i] * 3u + add;").label("step.wgsl");
    gpu.shared_algorithm("tests::step", source).unwrap()
}

/// What [`step`] does to one value.
pub fn stepped(value: u32, add: u32) -> u32 {
    value.wrapping_mul(3).wrapping_add(add)
}

/// What the GPU holds.
pub fn fetch<T: Element>(gpu: &Manager, tensor: &Tensor<T>) -> Vec<T> {
    download(gpu, tensor);
    tensor.read().unwrap().to_vec()
}

pub fn download(gpu: &Manager, tensor: &impl Elements) {
    gpu.sequence().download(tensor).unwrap().eval().unwrap();
}

/// Asserts that `result` is an error whose message has each of `words`.
#[track_caller]
pub fn refused<T>(result: bevy_kompute::Result<T>, words: &[&str]) {
    let Err(error) = result else { panic!("expected an error with {words:?}") };
    let message = error.to_string();
    for word in words {
        assert!(message.contains(word), "`{word}` is not in: {message}");
    }
}

/// An operation that holds up its batch, and all after it, until it is opened. It stands for a slow
/// GPU with no reliance on time.
#[derive(Clone, Default)]
pub struct Gate(Arc<(Mutex<GateState>, Condvar)>);

#[derive(Default)]
struct GateState {
    is_reached: bool,
    is_open: bool,
}

impl Gate {
    pub fn open(&self) {
        self.change(|state| state.is_open = true);
    }

    /// Blocks until the batch that holds the gate is being submitted, so that later work goes in another.
    pub fn wait_until_reached(&self) {
        assert!(self.wait_until(|state| state.is_reached), "the gate's batch was never submitted");
    }

    fn change(&self, change: fn(&mut GateState)) {
        change(&mut self.0.0.lock().unwrap());
        self.0.1.notify_all();
    }

    fn wait_until(&self, is_met: fn(&GateState) -> bool) -> bool {
        let (state, changed) = &*self.0;
        let waited = changed.wait_timeout_while(state.lock().unwrap(), PATIENCE, |it| !is_met(it));
        is_met(&waited.unwrap().0)
    }
}

impl Operation for Gate {
    #[cfg(not(vulkan))]
    fn record(&self, _: &mut Recorder) -> bevy_kompute::Result<()> {
        Err(bevy_kompute::Error::custom("this test belongs in tests/vulkan_only.txt"))
    }

    #[cfg(vulkan)]
    fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
        let gate = self.clone();
        let wait = move |_: &_, _| {
            gate.change(|state| state.is_reached = true);
            gate.wait_until(|state| state.is_open);
        };
        // SAFETY: it records nothing.
        recorder.raw(|_| Ok(unsafe { bevy_kompute::raw::RawCommands::new(wait) })).map(drop)
    }
}

/// An operation of thousands of commands, for a test that something waits. The test opens a [`Gate`]
/// before this just as the wait should begin, and code that does not wait then runs far ahead of it.
pub struct LongWork;

impl Operation for LongWork {
    fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
        let values = recorder.manager().zeros::<u32>(1)?;
        (0..3000).try_for_each(|value| recorder.fill(&values, value).map(drop))
    }
}

/// Adds one to each element, so that the result is the same in any order.
pub fn increment(gpu: &Manager) -> Algorithm {
    let declarations = "@group(0) @binding(0) var<storage, read_write> values: array<u32>;";
    gpu.algorithm(kernel(declarations, "values[i] += 1u;")).unwrap()
}

/// An app with no renderer.
pub fn minimal_app(plugin: KomputePlugin) -> App {
    let mut app = App::new();
    app.add_plugins((MinimalPlugins, plugin));
    start(app)
}

/// The engine with its renderer, and no window.
pub fn engine_plugins(pipelined: bool) -> bevy::app::PluginGroupBuilder {
    let window =
        WindowPlugin { primary_window: None, exit_condition: ExitCondition::DontExit, ..default() };
    let render = bevy::render::RenderPlugin { synchronous_pipeline_compilation: true, ..default() };
    let plugins =
        DefaultPlugins.set(window).set(render).disable::<WinitPlugin>().disable::<LogPlugin>();
    if pipelined { plugins } else { plugins.disable::<PipelinedRenderingPlugin>() }
}

pub fn engine_app(pipelined: bool) -> App {
    let mut app = App::new();
    app.add_plugins((engine_plugins(pipelined), KomputePlugin::default()));
    start(app)
}

/// The pipelined engine, with whatever other queues the device has.
pub fn engine_app_with_queues() -> App {
    let mut app = App::new();
    app.add_plugins((KomputeInitPlugin::default(), engine_plugins(true), KomputePlugin::default()));
    start_pipelined(app)
}

/// Has the renderer make a new device when it loses one.
pub fn recovering() -> RenderErrorHandler {
    RenderErrorHandler(|error, _, _| {
        assert!(error.ty == ErrorType::DeviceLost, "{error:?}");
        RenderErrorPolicy::Recover(default())
    })
}

/// Each event of a type that has been triggered.
#[derive(Resource)]
pub struct Events<E: Event>(pub Vec<E>);

pub fn watch<E: Event + Clone>(app: &mut App) {
    let note = |event: On<E>, mut events: ResMut<Events<E>>| events.0.push(event.event().clone());
    app.insert_resource(Events::<E>(Vec::new())).add_observer(note);
}

pub fn events<E: Event>(world: &World) -> &[E] {
    &world.resource::<Events<E>>().0
}

pub fn start(mut app: App) -> App {
    while app.plugins_state() == bevy::app::PluginsState::Adding {
        bevy::tasks::tick_global_task_pools_on_main_thread();
    }
    app.finish();
    app.cleanup();
    app
}

/// Starts an app, and runs a frame. Before its first, a pipelined app leaves the render world for a
/// detached thread to drop, which can crash a process that is exiting.
pub fn start_pipelined(app: App) -> App {
    let mut app = start(app);
    app.update();
    app
}

pub fn manager(app: &App) -> Manager {
    app.world().resource::<Manager>().clone()
}

/// Runs a frame, and lets the GPU finish it, so that its results arrive in the next.
pub fn frame(app: &mut App) {
    app.update();
    manager(app).wait_idle().unwrap();
}

#[track_caller]
pub fn update_until(app: &mut App, mut is_done: impl FnMut(&mut World) -> bool) {
    let start = Instant::now();
    while !is_done(app.world_mut()) {
        assert!(start.elapsed() < PATIENCE, "the app never got there");
        app.update();
        assert!(app.should_exit().is_none_or(|exit| exit.is_success()), "the app has failed");
        pause_between_polls();
    }
}

/// Leaves the processor to the software driver for a moment. No result depends on how long that is.
pub fn pause_between_polls() {
    std::thread::sleep(Duration::from_millis(1));
}

/// For [`rerun_with`]. With glibc, it makes a use of freed memory likely to crash.
pub const SPOIL_FREED_MEMORY: (&str, &str) =
    ("GLIBC_TUNABLES", "glibc.malloc.tcache_count=0:glibc.malloc.perturb=165");

/// For a test that needs a process of its own. In the first process it runs the calling test again
/// with `variables` set, checks that it passes, and returns its output. In the second it returns `None`.
pub fn rerun_with(variables: &[(&str, &str)]) -> Option<Output> {
    const MARK: &str = "KOMPUTE_TEST_IS_CHILD";
    if std::env::var_os(MARK).is_some() {
        return None;
    }
    let output = Command::new(std::env::current_exe().unwrap())
        .args([
            std::thread::current().name().unwrap(),
            "--exact",
            "--nocapture",
            "--include-ignored",
        ])
        .env(MARK, "1")
        .envs(variables.iter().copied())
        .output()
        .unwrap();
    let (out, errors) =
        (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success() && out.contains("1 passed"), "{out}\n{errors}");
    Some(output)
}
