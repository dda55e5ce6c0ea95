//! Tests the facts about Bevy's renderer that the workarounds rest on, in apps without our plugins.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bevy::{prelude::*, render::renderer::RenderDevice};

use crate::support::*;

#[test]
fn making_a_buffer_with_contents_panics_after_a_loss() {
    let mut app = App::new();
    app.add_plugins(engine_plugins(false));
    let app = start(app);
    let device = app.world().resource::<RenderDevice>();
    let descriptor = wgpu::util::BufferInitDescriptor {
        label: None,
        contents: &[0; 16],
        usage: wgpu::BufferUsages::UNIFORM,
    };
    assert_eq!(device.create_buffer_with_data(&descriptor).size(), 16);
    device.wgpu_device().destroy();
    let outcome = catch_unwind(AssertUnwindSafe(|| device.create_buffer_with_data(&descriptor)));
    assert!(
        outcome.is_err(),
        "`guard_drawing` in src/render/interop/device_loss.rs may no longer be needed"
    );
}

#[cfg(vulkan)]
mod device_callbacks {
    use std::sync::mpsc::{Sender, channel};

    use bevy::render::renderer::raw_vulkan_init::RawVulkanInitSettings;

    use super::*;

    /// Adds a callback that reports its number, and whether it finds any features linked.
    fn add_callback(world: &mut World, number: u32, reports: Sender<(u32, bool)>) {
        let mut settings = world.get_resource_or_init::<RawVulkanInitSettings>();
        // SAFETY: the callback changes nothing.
        unsafe {
            settings.add_create_device_callback(move |args, _, _| {
                let info = &args.create_info;
                let is_linked = !info.p_next.is_null() || !info.p_enabled_features.is_null();
                reports.send((number, is_linked)).unwrap();
            });
        }
    }

    #[test]
    fn bevy_runs_callbacks_in_order_and_reads_them_after_it_adds_the_shaders() {
        let (mut app, (sender, reports)) = (App::new(), channel());
        let late = sender.clone();
        app.add_observer(move |_: On<Insert, Assets<Shader>>, mut commands: Commands| {
            let late = late.clone();
            commands.queue(move |world: &mut World| add_callback(world, 2, late));
        });
        add_callback(app.world_mut(), 0, sender.clone());
        add_callback(app.world_mut(), 1, sender);
        app.add_plugins(engine_plugins(false));
        let _app = start(app);
        let order: Vec<_> = reports.try_iter().map(|(number, _)| number).collect();
        assert_eq!(order, [0, 1, 2], "revisit src/ecs/interop.rs");
    }

    #[test]
    fn wgpu_links_its_features_after_the_callbacks() {
        let (mut app, (sender, reports)) = (App::new(), channel());
        add_callback(app.world_mut(), 0, sender);
        app.add_plugins(engine_plugins(false));
        let _app = start(app);
        assert_eq!(
            Vec::from_iter(reports.try_iter()),
            [(0, false)],
            "revisit src/backend/vulkan/interop/feature_chain.rs"
        );
    }
}
