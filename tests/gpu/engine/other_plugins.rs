//! Tests `KomputeInitPlugin` beside other plugins that change how the renderer's device is made.

use std::sync::{Arc, Mutex};

use bevy::{prelude::*, render::renderer::raw_vulkan_init::RawVulkanInitSettings};
use bevy_kompute::{
    Feature, KomputeInitPlugin,
    prelude::*,
    raw::ash::{khr, vk},
};

use crate::support::*;

/// What the other plugin may chain.
#[derive(Default)]
struct Structs {
    bytes: vk::PhysicalDevice8BitStorageFeatures<'static>,
    numbers: vk::PhysicalDeviceShaderFloat16Int8Features<'static>,
    scalar: vk::PhysicalDeviceScalarBlockLayoutFeatures<'static>,
    pointers: vk::PhysicalDeviceVariablePointersFeatures<'static>,
    dot: vk::PhysicalDeviceShaderIntegerDotProductFeatures<'static>,
    v11: vk::PhysicalDeviceVulkan11Features<'static>,
    v12: vk::PhysicalDeviceVulkan12Features<'static>,
    v13: vk::PhysicalDeviceVulkan13Features<'static>,
}

const OURS: [Feature; 5] = [
    Feature::Storage8,
    Feature::Int8,
    Feature::ScalarBlockLayout,
    Feature::VariablePointers,
    Feature::IntegerDotProduct,
];

/// It asks for features, an extension, and a queue of the second family if there is one.
#[derive(Clone, Default)]
struct Other {
    by_version: bool,
    structs: Arc<Mutex<Structs>>,
}

impl Plugin for Other {
    fn build(&self, app: &mut App) {
        let Self { by_version, structs } = self.clone();
        let mut settings = app.world_mut().get_resource_or_init::<RawVulkanInitSettings>();
        // SAFETY: it asks for what Vulkan 1.3 requires or the device lists. The structs outlive the
        // making of the device, and the test leaves them alone meanwhile.
        unsafe {
            settings.add_create_device_callback(move |args, adapter, _| {
                let it = &mut *std::ptr::from_mut(&mut *structs.lock().unwrap());
                let info = *args.create_info;
                *args.create_info = if by_version {
                    it.v12.host_query_reset = vk::TRUE;
                    info.push_next(&mut it.v11).push_next(&mut it.v12).push_next(&mut it.v13)
                } else {
                    let info = info.push_next(&mut it.bytes).push_next(&mut it.numbers);
                    info.push_next(&mut it.scalar)
                        .push_next(&mut it.pointers)
                        .push_next(&mut it.dot)
                };
                args.extensions.push(khr::maintenance1::NAME);
                let instance = adapter.shared_instance().raw_instance();
                let physical = adapter.raw_physical_device();
                if instance.get_physical_device_queue_family_properties(physical).len() > 1 {
                    let queue = vk::DeviceQueueCreateInfo::default().queue_priorities(&[0.5]);
                    args.queue_create_infos.push(queue.queue_family_index(1));
                }
            });
        }
    }
}

#[test]
fn another_plugin_may_ask_for_the_same_before_or_after_ours() -> Result {
    for (by_version, is_first) in [(false, true), (false, false), (true, true), (true, false)] {
        let other = Other { by_version, ..default() };
        let ours = KomputeInitPlugin::default().extension("VK_KHR_maintenance1");
        let (ours, mut app) = (OURS.into_iter().fold(ours, KomputeInitPlugin::feature), App::new());
        match is_first {
            true => app.add_plugins((other.clone(), ours)),
            false => app.add_plugins((ours, other.clone())),
        };
        app.add_plugins((engine_plugins(false), KomputePlugin::default()));
        let gpu = manager(&start(app));

        // A struct may be chained once, so what we have been granted must be in the other's.
        let Structs { bytes, numbers, scalar, pointers, dot, v11, v12, v13 } =
            *other.structs.lock().unwrap();
        let flags = [
            [bytes.storage_buffer8_bit_access, v12.storage_buffer8_bit_access],
            [numbers.shader_int8, v12.shader_int8],
            [scalar.scalar_block_layout, v12.scalar_block_layout],
            [pointers.variable_pointers, v11.variable_pointers],
            [dot.shader_integer_dot_product, v13.shader_integer_dot_product],
        ];
        let offered = OURS.map(|feature| gpu.device().features.contains(&feature));
        assert_eq!(flags.map(|pair| pair[usize::from(by_version)] == vk::TRUE), offered);
        assert_eq!(OURS.map(|feature| gpu.has(feature)), offered);
        // The second is wgpu's.
        assert_eq!([v12.host_query_reset, v12.timeline_semaphore], [u32::from(by_version); 2]);

        if let Some(family) = gpu.device().queue_families.get(1) {
            let handles = gpu.handles()?;
            // SAFETY: the other plugin has asked for this queue.
            let theirs = unsafe { handles.device().get_device_queue(1, 0) };
            assert!(handles.queues().iter().all(|&(_, queue)| queue != theirs));
            assert!(family.count == 1 || gpu.queues().len() > 1);
        }
        let (values, mut sequence) = (gpu.tensor(&[2_u32])?, gpu.sequence());
        sequence.on(Queue::Compute(0)).dispatch(step(&gpu).arg(&values).push(1_u32))?.eval()?;
        assert_eq!(fetch(&gpu, &values), [7]);
    }
    Ok(())
}
