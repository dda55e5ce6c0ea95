//! Jobs beside a renderer that fills the device.

use std::time::{Duration, Instant};

use bevy::{
    camera::CameraPlugin,
    mesh::MeshPlugin,
    prelude::*,
    render::{
        Render, RenderApp, RenderPlugin, RenderSystems,
        pipelined_rendering::PipelinedRenderingPlugin,
        renderer::{RenderDevice, RenderQueue},
    },
    window::ExitCondition,
};
use bevy_kompute::{Backend, KomputeInitPlugin, prelude::*};

use super::Walk;
use crate::support::*;

const SPIN: &str = "
    @group(0) @binding(0) var<storage, read_write> sum: atomic<u32>;
    @compute @workgroup_size(64) fn main(@builtin(global_invocation_id) id: vec3u) {
        var value = id.x;
        for (var i = 0u; i < 4000u; i++) { value = value * value + i; }
        atomicAdd(&sum, value);
    }";

/// Has the renderer submit, in each frame, work that takes the GPU several times as long as the
/// frame takes the host. Returns how long that is. The clock only sizes this work: the tests count
/// frames.
fn fill_the_device(app: &mut App) -> Duration {
    let device = app.world().resource::<RenderDevice>().wgpu_device().clone();
    let queue = app.world().resource::<RenderQueue>().clone();
    let source = wgpu::ShaderSource::Wgsl(SPIN.into());
    let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: None,
        layout: None,
        module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source }),
        entry_point: None,
        compilation_options: default(),
        cache: None,
    });
    let sum = device.create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size: 4,
        usage: wgpu::BufferUsages::STORAGE,
        mapped_at_creation: false,
    });
    let group = device.create_bind_group(&wgpu::BindGroupDescriptor {
        label: None,
        layout: &pipeline.get_bind_group_layout(0),
        entries: &[wgpu::BindGroupEntry { binding: 0, resource: sum.as_entire_binding() }],
    });
    let waiter = device.clone();
    let draw = move |rows: u32| {
        let mut encoder = device.create_command_encoder(&default());
        let mut pass = encoder.begin_compute_pass(&default());
        pass.set_pipeline(&pipeline);
        pass.set_bind_group(0, &group, &[]);
        pass.dispatch_workgroups(16, rows, 1);
        drop(pass);
        queue.submit([encoder.finish()]);
    };
    let time = |rows| {
        let start = Instant::now();
        draw(rows);
        waiter.poll(wgpu::PollType::wait_indefinitely()).unwrap();
        start.elapsed()
    };
    let sizes = std::iter::successors(Some(1_u32), |rows| Some(rows + rows.div_ceil(2)));
    let mut timed = sizes.map(|rows| (rows, time(rows).min(time(rows))));
    let (rows, render_time) = timed.find(|(_, time)| time.as_millis() >= 60).unwrap();
    let system = move || draw(rows);
    app.sub_app_mut(RenderApp).add_systems(Render, system.in_set(RenderSystems::Render));
    render_time
}

/// The budget is as long as a frame takes to render, which is far more than the 32 steps of a frame
/// need. So the job takes at most some 40 frames. A job that is charged for the rendering takes a frame
/// for each step, and one whose batches wait behind ever more rendered frames takes longer still.
fn gets_its_budget(backend: Backend, cases: &[(Queue, bool)]) -> Result {
    const STEPS: u64 = 320;
    let mut app = App::new();
    let plugin = KomputePlugin::default().backend(backend);
    // The rest of the engine would make a frame take the host as long as it takes the GPU.
    let window =
        WindowPlugin { primary_window: None, exit_condition: ExitCondition::DontExit, ..default() };
    app.add_plugins((MinimalPlugins, AssetPlugin::default(), window, KomputeInitPlugin::default()))
        .add_plugins((RenderPlugin::default(), ImagePlugin::default(), MeshPlugin, CameraPlugin))
        .add_plugins((PipelinedRenderingPlugin, plugin));
    app.finish();
    let mut budget = JobBudget::new(fill_the_device(&mut app));
    app.cleanup();
    app.update();
    let gpu = manager(&app);
    for &(queue, use_timestamps) in cases.iter().filter(|(it, _)| gpu.queues().contains(it)) {
        budget.use_timestamps = use_timestamps;
        let walk = Walk::new(&gpu);
        let job = Job::new(&gpu, walk.clone())?.steps(STEPS).max_steps_per_frame(32).on(queue);
        app.insert_resource(budget).world_mut().spawn(job);
        let mut frames = 0;
        update_until(&mut app, |_| {
            frames += 1;
            let steps = walk.shown();
            assert!(frames < 130, "{steps} steps on {queue}, with {budget:?}");
            steps == STEPS
        });
    }
    Ok(())
}

#[cfg(vulkan)]
#[test]
fn a_job_gets_its_budget_by_either_clock_on_vulkan() -> Result {
    let cases = [(Queue::Main, true), (Queue::Main, false), (Queue::Compute(0), false)];
    gets_its_budget(Backend::Vulkan, &cases)
}

#[test]
fn a_job_gets_its_budget_by_either_clock_through_wgpu() -> Result {
    gets_its_budget(Backend::Portable, &[(Queue::Main, true), (Queue::Main, false)])
}
