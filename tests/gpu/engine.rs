//! Tests a manager that runs on the renderer's device.

#[cfg(vulkan)]
mod other_plugins;

use bevy::prelude::*;
use bevy_kompute::prelude::*;

use crate::{frames::*, support::*};

#[cfg(vulkan)]
fn engine_handle(app: &App) -> bevy_kompute::raw::ash::vk::Device {
    let device = app.world().resource::<bevy::render::renderer::RenderDevice>().wgpu_device();
    // SAFETY: the handle is only compared.
    unsafe { device.as_hal::<wgpu::hal::api::Vulkan>() }.unwrap().raw_device().handle()
}

#[cfg(vulkan)]
#[test]
fn the_manager_is_on_the_engines_device_in_either_order_of_plugins() {
    let mut early = App::new();
    early.add_plugins((KomputePlugin::default(), engine_plugins(true)));
    for app in [start_pipelined(early), engine_app(false)] {
        assert_eq!(manager(&app).handles().unwrap().device().handle(), engine_handle(&app));
    }
    let mut own = App::new();
    own.add_plugins((engine_plugins(false), KomputePlugin::default().own_device(default())));
    let own = start(own);
    assert_ne!(manager(&own).handles().unwrap().device().handle(), engine_handle(&own));
}

/// Computes beside a camera that draws, with frames and blocking evaluations mixed.
fn counts_while_drawing(threads: &str) {
    if rerun_with(&[]).is_some() {
        return;
    }
    for pipelined in [true, false] {
        let mut options = TaskPoolOptions::with_num_threads(threads.parse().unwrap());
        (options.compute.min_threads, options.compute.max_threads) =
            (options.max_total_threads, options.max_total_threads);
        let mut app = App::new();
        app.add_plugins((
            engine_plugins(pipelined).set(TaskPoolPlugin { task_pool_options: options }),
            KomputePlugin::default(),
        ));
        let mut app = start(app);
        assert_eq!(bevy::tasks::ComputeTaskPool::get().thread_num().to_string(), threads);
        let canvas =
            Image::new_target_texture(64, 64, bevy_kompute::TextureFormat::Rgba8UnormSrgb, None);
        let canvas = app.world_mut().resource_mut::<Assets<Image>>().add(canvas);
        app.world_mut().spawn((Camera2d, bevy::camera::RenderTarget::from(canvas)));
        spawn_counter(&mut app, 0);
        let blocking =
            |gpu: Res<Manager>| assert_eq!(fetch(&gpu, &gpu.tensor(&[5_u32]).unwrap()), [5]);
        app.init_resource::<Seen>().add_systems(Update, (add::<1>, blocking)).add_observer(
            |download: On<Downloaded<u32>>, mut seen: ResMut<Seen>| seen.0.push(download.values[0]),
        );
        update_until(&mut app, |world| world.resource::<Seen>().0.len() >= 30);
        let expected = std::iter::successors(Some(1), |&value| Some(stepped(value, 1)));
        assert!(seen(&app).iter().copied().eq(expected.take(seen(&app).len())));

        // Validation reports leaks only when the device is destroyed, which a manager would prevent.
        #[cfg(target_os = "linux")]
        {
            let ours = || {
                let names = std::fs::read_dir("/proc/self/task").unwrap();
                let names = names.filter_map(|task| {
                    std::fs::read_to_string(task.ok()?.path().join("comm")).ok()
                });
                names.filter(|name| name.starts_with("kompute")).count()
            };
            assert_eq!(ours(), 2);
            drop(app);
            let start = std::time::Instant::now();
            while ours() > 0 {
                assert!(start.elapsed() < PATIENCE, "the manager has outlived the app");
            }
        }
    }
}

#[test]
fn it_works_with_one_thread() {
    counts_while_drawing("1");
}

#[test]
fn it_works_with_eight_threads() {
    counts_while_drawing("8");
}

#[test]
fn after_warm_up_a_frame_creates_no_vulkan_object() {
    let mut app = engine_app(true);
    let (gpu, (_, tensor)) = (manager(&app), spawn_counter(&mut app, 0));
    app.add_systems(Update, add::<1>);
    let mut run = |frames: u32| {
        for value in 0..frames {
            tensor.write(&[value]).unwrap();
            frame(&mut app);
        }
        gpu.stats().objects_created
    };
    assert_eq!(run(5), run(100));
}

#[cfg(feature = "raw_vulkan_init")]
#[test]
fn the_init_plugin_switches_on_what_the_error_asks_for() -> Result {
    use bevy_kompute::{Feature, KomputeInitPlugin};
    let source = Source::glsl(
        "#version 450
         #extension GL_EXT_shader_8bit_storage : require
         layout(binding = 0) buffer Bytes { uint8_t bytes[]; };
         void main() { bytes[gl_GlobalInvocationID.x] = uint8_t(uint(bytes[gl_GlobalInvocationID.x]) + 1); }",
    );
    let plain = manager(&engine_app(false));
    let is_offered = plain.device().features.contains(&Feature::Storage8);
    let remedy = if is_offered {
        "KomputeInitPlugin::default().feature(Feature::Storage8)"
    } else {
        "lacks"
    };
    refused(plain.algorithm(source.clone()), &["storageBuffer8BitAccess", remedy]);

    let early = KomputeInitPlugin::default()
        .feature(Feature::Storage8)
        .feature(Feature::Int8)
        .feature(Feature::VariablePointers);
    let mut app = App::new();
    app.add_plugins((
        early.extension("VK_KHR_maintenance1"),
        engine_plugins(false),
        KomputePlugin::default(),
    ));
    let gpu = manager(&start(app));
    assert_eq!(gpu.has(Feature::Storage8), is_offered);
    if is_offered {
        let bytes = gpu.tensor(&[1_u8, 2, 3])?;
        gpu.sequence().dispatch(gpu.algorithm(source)?.arg(&bytes))?.eval()?;
        assert_eq!(fetch(&gpu, &bytes), [2, 3, 4]);
    }
    Ok(())
}
