//! Tensors that the renderer draws, checked in the pixels of an off-screen camera.

use std::{sync::mpsc, time::Instant};

use bevy::{
    asset::uuid_handle,
    camera::RenderTarget,
    core_pipeline::tonemapping::{DebandDither, Tonemapping},
    ecs::system::RunSystemOnce,
    prelude::*,
    render::{
        GpuResourceAppExt, Render, RenderApp, RenderSystems,
        gpu_readback::{Readback, ReadbackComplete},
        render_resource::{AsBindGroup, PollType, TextureUsages},
        renderer::RenderDevice,
        storage::ShaderBuffer,
    },
    shader::ShaderRef,
    sprite_render::{ImageBindGroups, Material2d, Material2dPlugin, SpriteMeta},
};
use bevy_kompute::{TextureFormat, prelude::*};

use crate::support::*;

const SIDE: u32 = 64;
const SHADER: Handle<Shader> = uuid_handle!("6f1d1c0e-3b0b-4d0a-9a53-0c5f2f6f7b11");

/// Shows the buffer's first element as red, its last as green, its length as blue, and the uniform
/// as alpha.
#[derive(Asset, TypePath, AsBindGroup, Clone)]
struct Gauge {
    #[storage(0, read_only)]
    values: Handle<ShaderBuffer>,
    #[uniform(1)]
    frame: UVec4,
}

const GAUGE: &str = "
@group(#{MATERIAL_BIND_GROUP}) @binding(0) var<storage> values: array<u32>;
@group(#{MATERIAL_BIND_GROUP}) @binding(1) var<uniform> frame: vec4u;
@fragment fn fragment() -> @location(0) vec4f {
    let len = arrayLength(&values);
    return vec4f(vec4u(values[0], values[len - 1u], len, frame.x) % 256u) / 255.0;
}";

impl Material2d for Gauge {
    fn fragment_shader() -> ShaderRef {
        SHADER.into()
    }
}

impl Material for Gauge {
    fn fragment_shader() -> ShaderRef {
        SHADER.into()
    }
}

/// The middle pixel of each frame.
#[derive(Resource, Default)]
struct Pixels(Vec<[u8; 4]>);

fn read_back(world: &mut World, canvas: &Handle<Image>) {
    world.spawn(Readback::texture(canvas.clone())).observe(
        |frame: On<ReadbackComplete>, mut pixels: ResMut<Pixels>| {
            pixels.0.push(frame.data.as_chunks().0[(SIDE * SIDE / 2 + SIDE / 2) as usize]);
        },
    );
}

struct Scene {
    app: App,
    gpu: Manager,
    canvas: Handle<Image>,
    hooks: mpsc::Sender<Box<dyn FnOnce() + Send>>,
}

impl Scene {
    fn new(pipelined: bool, camera: impl Bundle) -> Self {
        let mut app = App::new();
        let materials = (Material2dPlugin::<Gauge>::default(), MaterialPlugin::<Gauge>::default());
        app.add_plugins((
            bevy_kompute::KomputeInitPlugin::default(),
            engine_plugins(pipelined),
            KomputePlugin::default(),
            materials,
        ))
        .insert_resource(recovering())
        .init_resource::<Pixels>();
        let (hooks, due) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        let mut due = bevy::platform::cell::SyncCell::new(due);
        let run_hooks = move |_: &mut World| due.get().try_iter().for_each(|hook| hook());
        app.sub_app_mut(RenderApp)
            .add_systems(Render, run_hooks.in_set(RenderSystems::PrepareBindGroups))
            // Bevy itself would keep these from one device to the next.
            .init_gpu_resource::<SpriteMeta>()
            .init_gpu_resource::<ImageBindGroups>();
        let mut app = start(app);
        let world = app.world_mut();
        world
            .resource_mut::<Assets<Shader>>()
            .insert(&SHADER, Shader::from_wgsl(GAUGE, "gauge.wgsl"))
            .unwrap();
        let mut canvas = Image::new_target_texture(SIDE, SIDE, TextureFormat::Rgba8Unorm, None);
        canvas.texture_descriptor.usage |= TextureUsages::COPY_SRC;
        let canvas = world.resource_mut::<Assets<Image>>().add(canvas);
        let plain = (Msaa::Off, Tonemapping::None, DebandDither::Disabled, bevy::camera::Hdr);
        world.spawn((
            camera,
            plain,
            RenderTarget::from(canvas.clone()),
            Transform::from_xyz(0.0, 0.0, 10.0),
        ));
        read_back(world, &canvas);
        Self { gpu: manager(&app), app, canvas, hooks }
    }

    /// Has the renderer call `hook` once, when it has extracted a frame and is about to draw it.
    fn before_drawing(&self, hook: impl FnOnce() + Send + 'static) {
        self.hooks.send(Box::new(hook)).unwrap();
    }

    fn share<T: Send + 'static>(
        &mut self,
        share: impl FnOnce(&mut Drawing) -> T + Send + Sync + 'static,
    ) -> T {
        let mut share = Some(share);
        self.app
            .world_mut()
            .run_system_once(move |mut drawing: Drawing| share.take().unwrap()(&mut drawing))
            .unwrap()
    }

    fn gauge(&mut self, tensor: &Tensor<u32>) -> (Handle<Mesh>, Handle<Gauge>) {
        let tensor = tensor.clone();
        let values = self.share(move |drawing| drawing.buffer::<Gauge>(&tensor)).unwrap();
        let world = self.app.world_mut();
        (
            world.add_asset(Rectangle::from_length(1000.0)),
            world.add_asset(Gauge { values, frame: UVec4::splat(255) }),
        )
    }

    /// Loses the device, runs `meanwhile`, and waits for the next device.
    fn outage(&mut self, meanwhile: impl FnOnce(&mut Self) -> Result) -> Result {
        // Bevy panics if a readback is on its way.
        let world = self.app.world_mut();
        let reader = world.query_filtered::<Entity, With<Readback>>().single(world)?;
        world.despawn(reader);
        for _ in 0..8 {
            self.app.update();
            self.app.world().resource::<RenderDevice>().poll(PollType::wait_indefinitely())?;
        }
        self.gpu.lose_device();
        meanwhile(self)?;
        update_until(&mut self.app, |_| !self.gpu.is_lost());
        read_back(self.app.world_mut(), &self.canvas);
        Ok(())
    }

    #[track_caller]
    fn shows(&mut self, [red, green, blue]: [u8; 3]) {
        self.app.world_mut().resource_mut::<Pixels>().0.clear();
        update_until(&mut self.app, |world| {
            let pixels = &world.resource::<Pixels>().0;
            assert!(pixels.len() < 500, "it shows {:?}", pixels.last());
            pixels.iter().any(|pixel| pixel[..3] == [red, green, blue])
        });
    }
}

fn follows_the_tensor(
    mut scene: Scene,
    spawn: fn(&mut World, Handle<Mesh>, Handle<Gauge>),
) -> Result {
    let (gpu, tensor) = (scene.gpu.clone(), scene.gpu.tensor(&[10_u32, 20, 30])?);
    gpu.sequence().fill(&tensor.view(2..)?, 31)?.eval()?;
    let (mesh, gauge) = scene.gauge(&tensor);
    spawn(scene.app.world_mut(), mesh, gauge);
    scene.shows([10, 31, 3]);
    tensor.view(..1)?.write(&[11])?;
    scene.shows([11, 31, 3]);
    gpu.sequence().dispatch(step(&gpu).arg(&tensor).push(1_u32))?.eval_async()?;
    scene.shows([34, 94, 3]);
    tensor.resize(200)?;
    scene.shows([34, 0, 200]);
    tensor.resize(2)?;
    scene.shows([34, 61, 2]);
    tensor.resize(0)?;
    scene.shows([0, 0, 1]);
    tensor.resize(1).and(tensor.write(&[77]))?;
    drop(tensor);
    scene.shows([77, 77, 1]);
    assert_eq!(gpu.stats().bytes_downloaded, 0);
    Ok(())
}

#[test]
fn a_2d_material_follows_writes_kernels_and_resizes() -> Result {
    follows_the_tensor(Scene::new(true, Camera2d), |world, mesh, gauge| {
        _ = world.spawn((Mesh2d(mesh), MeshMaterial2d(gauge)))
    })
}

#[test]
fn a_3d_material_follows_writes_kernels_and_resizes() -> Result {
    let scene = Scene::new(false, Camera3d::default());
    follows_the_tensor(scene, |world, mesh, gauge| {
        _ = world.spawn((Mesh3d(mesh), MeshMaterial3d(gauge)))
    })
}

#[test]
fn a_rendered_frame_never_waits_for_another_queue_and_follows_it() -> Result {
    let (mut scene, gate) = (Scene::new(true, Camera2d), Gate::default());
    let (gpu, drawn, result) =
        (scene.gpu.clone(), scene.gpu.tensor(&[1_u32])?, scene.gpu.zeros(1)?);
    let (mesh, gauge) = scene.gauge(&drawn);
    scene.app.world_mut().spawn((Mesh2d(mesh), MeshMaterial2d(gauge)));
    scene.shows([1, 1, 1]);
    let slow = gpu
        .sequence()
        .on(Queue::Compute(0))
        .record(gate.clone())?
        .fill(&result, 50)?
        .eval_async()?;
    let copy = gpu.sequence().on(Queue::Transfer(0)).copy(&result, &drawn)?.eval_async()?;
    assert_eq!(copy.queue(), Queue::Main, "only the engine's queue is ordered with the renderer");
    if slow.queue() != Queue::Main {
        (0..5).for_each(|_| scene.shows([1, 1, 1]));
    }
    gate.open();
    scene.shows([50, 50, 1]);
    Ok(())
}

/// New memory has no older state to show, so the renderer must wait, or it would show garbage.
#[test]
fn a_rendered_frame_waits_for_the_work_that_fills_a_resized_tensor() -> Result {
    let (mut scene, gate) = (Scene::new(false, Camera2d), Gate::default());
    let (gpu, drawn, result) =
        (scene.gpu.clone(), scene.gpu.tensor(&[1_u32])?, scene.gpu.zeros(1)?);
    let (mesh, gauge) = scene.gauge(&drawn);
    scene.app.world_mut().spawn((Mesh2d(mesh), MeshMaterial2d(gauge)));
    scene.shows([1, 1, 1]);
    let mut slow = gpu.sequence();
    slow.on(Queue::Compute(0)).record(gate.clone())?.record(LongWork)?;
    slow.fill(&result, 60)?.eval_async()?;
    gpu.sequence().copy(&result, &drawn)?.eval_async()?;
    drawn.resize(2)?;
    scene.before_drawing(move || gate.open());
    scene.shows([60, 0, 2]);
    let pixels = &scene.app.world().resource::<Pixels>().0;
    assert!(pixels.iter().all(|pixel| matches!(pixel, [1, 1, 1, _] | [60, 0, 2, _])), "{pixels:?}");
    Ok(())
}

#[test]
fn drawn_tensors_and_images_come_back_on_the_renderers_new_device() -> Result {
    let mut scene = Scene::new(true, Camera2d);
    let (gpu, tensor) = (scene.gpu.clone(), scene.gpu.tensor(&[10_u32, 20])?);
    let (mesh, gauge) = scene.gauge(&tensor);
    scene.app.world_mut().spawn((Mesh2d(mesh), MeshMaterial2d(gauge)));
    scene.shows([10, 20, 2]);
    scene.outage(|_| Ok(tensor.view(..1)?.write(&[11])?))?;
    scene.shows([11, 20, 2]);

    // The image is first shared while there is no device, and then outlives one.
    let image = gpu.image::<u8>(ImageSize::D2(1, 1), TextureFormat::Rgba8Unorm)?;
    image.write(&[255, 0, 255, 255])?;
    scene.outage(|scene| {
        let shared = image.clone();
        let image = scene.share(move |drawing| drawing.image(&shared))?;
        let sprite = Sprite { image, custom_size: Some(Vec2::splat(999.0)), ..default() };
        scene.app.world_mut().spawn((sprite, Transform::from_xyz(0.0, 0.0, 1.0)));
        Ok(())
    })?;
    scene.shows([255, 0, 255]);
    scene.outage(|_| Ok(()))?;
    gpu.sequence().fill(&image, 255)?.eval()?;
    scene.shows([255; 3]);
    Ok(())
}

#[test]
fn each_rendered_frame_shows_its_own_whole_step() -> Result {
    for pipelined in [true, false] {
        let mut scene = Scene::new(pipelined, Camera2d);
        let tensor = scene.gpu.zeros::<u32>(128)?;
        let (mesh, gauge) = scene.gauge(&tensor);
        scene.app.world_mut().spawn((Mesh2d(mesh), MeshMaterial2d(gauge.clone())));
        scene.shows([0, 0, 128]);
        // A step is two systems. Between them, one evaluation reads the tensor and is polled. Others
        // block, and so submit all the work that is not held for the renderer.
        let (first, second, other) =
            (tensor.view(..64)?, tensor.view(64..)?, scene.gpu.zeros::<u32>(1)?);
        let half = |half: Tensor<u32>| {
            move |mut sequence: FrameSequence, mut frame: Local<u32>| -> Result {
                *frame += 1;
                Ok(sequence.fill(&half, *frame).map(drop)?)
            }
        };
        let start = tensor.view(..1)?;
        let between = move |gpu: Res<Manager>| -> Result {
            let block = || gpu.sequence().fill(&gpu.zeros::<u32>(1)?, 1)?.eval();
            block()?;
            gpu.sequence().copy(&start, &other)?.eval_async()?.poll();
            Ok(block()?)
        };
        let number = move |mut gauges: ResMut<Assets<Gauge>>, mut frame: Local<u32>| {
            *frame += 1;
            gauges.get_mut(&gauge).unwrap().frame.x = *frame;
        };
        scene.app.add_systems(Update, (half(first), between, half(second), number).chain());
        // The renderer stalls, as it does to compile a pipeline. Held work that is polled is released
        // in the end, so the stall lasts until that has happened to work on another drawn tensor.
        // The step's own poll must not release it then, since its frame has ended.
        let (gpu, witness) = (scene.gpu.clone(), scene.gpu.zeros::<u32>(1)?);
        let _drawn = scene.gauge(&witness);
        (0..10).for_each(|_| scene.app.update());
        scene.before_drawing(move || {
            let held = gpu.sequence().fill(&witness, 1).unwrap().eval_async().unwrap();
            let start = Instant::now();
            while held.poll().is_none() {
                assert!(start.elapsed() < PATIENCE, "polled work is never released");
                pause_between_polls();
            }
        });
        scene.shows([60, 60, 128]);
        let pixels = &scene.app.world().resource::<Pixels>().0;
        let stepped: Vec<_> = pixels.iter().filter(|pixel| pixel[0] > 0 || pixel[1] > 0).collect();
        assert!(
            stepped.len() > 30 && stepped.iter().all(|[r, g, _, frame]| r == g && r == frame),
            "{stepped:?}"
        );
    }
    Ok(())
}

#[test]
fn blocking_on_work_that_waits_for_a_frame_does_not_hang() -> Result {
    let mut scene = Scene::new(true, Camera2d);
    let tensor = scene.gpu.zeros::<u32>(1)?;
    let _drawn = scene.gauge(&tensor);
    bevy::tasks::block_on(scene.gpu.sequence().fill(&tensor, 3)?.download(&tensor)?.eval_async()?)?;
    assert_eq!(*tensor.read()?, [3]);
    Ok(())
}

#[test]
fn a_sprite_ui_and_a_standard_material_show_what_a_kernel_paints() -> Result {
    for (is_3d, is_ui) in [(false, false), (false, true), (true, false)] {
        let mut scene = if is_3d {
            Scene::new(true, Camera3d::default())
        } else {
            Scene::new(true, (Camera2d, IsDefaultUiCamera))
        };
        let gpu = scene.gpu.clone();
        let image = gpu.image::<[u8; 4]>(ImageSize::D2(4, 4), TextureFormat::Rgba8Unorm)?;
        gpu.sequence().fill(&image, [10, 20, 30, 255])?.eval()?;
        let held = image.clone();
        let handle = scene.share(move |drawing| drawing.image(&held))?;
        let world = scene.app.world_mut();
        if is_3d {
            let material =
                StandardMaterial { base_color_texture: Some(handle), unlit: true, ..default() };
            let (mesh, material) = (
                world.add_asset(Rectangle::from_length(1000.0)),
                world.add_asset::<StandardMaterial>(material),
            );
            world.spawn((Mesh3d(mesh), MeshMaterial3d(material)));
        } else if is_ui {
            world.spawn((
                ImageNode::new(handle),
                Node { width: percent(100), height: percent(100), ..default() },
            ));
        } else {
            world.spawn(Sprite::from_image(handle));
        }
        scene.shows([10, 20, 30]);
        let declaration = "@group(0) @binding(0) var image: texture_storage_2d<rgba8unorm, write>;";
        let paint = gpu.algorithm(kernel(
            declaration,
            "textureStore(image, id.xy, vec4f(1.0, 0.2, 0.0, 1.0));",
        ))?;
        gpu.sequence().dispatch(paint.arg(&image))?.eval()?;
        scene.shows([255, 51, 0]);
        image.write(&[[1, 2, 3, 255]; 16])?;
        scene.shows([1, 2, 3]);
    }
    Ok(())
}

#[test]
fn a_kernel_reads_what_a_camera_drew_and_what_an_asset_holds() -> Result {
    let mut scene = Scene::new(true, Camera2d);
    let (gpu, canvas) = (scene.gpu.clone(), scene.canvas.clone());
    let size = bevy::render::render_resource::Extent3d::default();
    let plain = Image::new_fill(
        size,
        bevy::render::render_resource::TextureDimension::D2,
        &[1, 2, 3, 4],
        TextureFormat::Rgba8Unorm,
        default(),
    );
    let asset = scene.app.world_mut().add_asset::<Image>(plain);
    let (source, target) =
        (asset.clone(), gpu.image::<u8>(ImageSize::D2(8, 8), TextureFormat::Rgba8Unorm)?);
    let held = target.clone();
    let shared = scene.share(move |drawing| {
        (drawing.follow::<u8>(&canvas), drawing.follow::<u8>(&source), drawing.image(&held))
    });
    let (camera, loaded) = (shared.0?, shared.1?);
    scene.app.world_mut().spawn((Camera2d, RenderTarget::from(shared.2?)));
    let declarations = "@group(0) @binding(0) var<storage, read_write> texel: array<u32>;
                        @group(0) @binding(1) var image: texture_2d<f32>;";
    let read = gpu.algorithm(kernel(
        declarations,
        "texel[i] = pack4x8unorm(textureLoad(image, vec2u(), 0));",
    ))?;
    let reads = |app: &mut App, image: &ImageTensor<u8>, expected: [u8; 4]| {
        let texel = gpu.zeros::<u32>(1).unwrap();
        update_until(app, |_| {
            gpu.sequence()
                .dispatch(read.arg(&texel).arg(image))
                .unwrap()
                .download(&texel)
                .unwrap()
                .eval_async()
                .unwrap();
            texel.read().unwrap()[0].to_le_bytes() == expected
        });
    };
    reads(&mut scene.app, &loaded, [1, 2, 3, 4]);
    scene.app.world_mut().resource_mut::<Assets<Image>>().get_mut(&asset).unwrap().data =
        Some(vec![5, 6, 7, 8]);
    reads(&mut scene.app, &loaded, [5, 6, 7, 8]);
    for (color, expected) in
        [(LinearRgba::RED, [255, 0, 0, 255]), (LinearRgba::BLUE, [0, 0, 255, 255])]
    {
        scene.app.insert_resource(ClearColor(color.into()));
        reads(&mut scene.app, &camera, expected);
        reads(&mut scene.app, &target, expected);
    }
    Ok(())
}

#[test]
fn the_tensor_outlives_its_handle_and_its_memory_is_freed_after_both() -> Result {
    let mut scene = Scene::new(true, Camera2d);
    // The first download may make staging memory, which stays.
    download(&scene.gpu, &scene.gpu.zeros::<u32>(1)?);
    let (gpu, before) = (scene.gpu.clone(), scene.gpu.stats().bytes_in_use);
    let tensor = gpu.tensor(&[5_u32; 100])?;
    let (mesh, gauge) = scene.gauge(&tensor);
    let entity = scene.app.world_mut().spawn((Mesh2d(mesh), MeshMaterial2d(gauge))).id();
    scene.shows([5, 5, 100]);
    scene.app.world_mut().despawn(entity);
    (0..10).for_each(|_| scene.app.update());
    gpu.sequence().dispatch(step(&gpu).arg(&tensor).push(0_u32))?.eval()?;
    assert_eq!(fetch(&gpu, &tensor), [15; 100]);

    let (view, foreign) = (tensor.view(1..)?, crate::support::gpu().zeros::<u32>(1)?);
    refused(scene.share(move |drawing| drawing.buffer::<Gauge>(&view)), &["view"]);
    refused(scene.share(move |drawing| drawing.buffer::<Gauge>(&foreign)), &["another manager"]);
    drop(tensor);
    update_until(&mut scene.app, |_| gpu.stats().bytes_in_use == before);
    Ok(())
}

#[test]
fn drawing_with_no_renderer_or_on_another_device_is_an_error() {
    let share =
        |gpu: Res<Manager>, mut drawing: Drawing| drawing.buffer::<Gauge>(&gpu.zeros::<u32>(1)?);
    let mut apart = App::new();
    apart.add_plugins((engine_plugins(false), KomputePlugin::default().own_device(default())));
    for (mut app, words) in
        [(minimal_app(KomputePlugin::default()), "renderer"), (start(apart), "engine's device")]
    {
        refused(app.world_mut().run_system_once(share).unwrap(), &[words]);
    }
}
