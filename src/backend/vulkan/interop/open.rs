//! Borrows the device that wgpu draws with.

use ash::{ext::debug_utils, vk};
use wgpu::hal::api::Vulkan;

use super::wgpu_queue::WgpuQueue;
use crate::{
    backend::{
        api::{Feature, OpenDevice, RendererDevice},
        vulkan::{
            context::Context,
            device::{DeviceConfig, Origin, VulkanDevice},
            loader,
            physical::PhysicalDeviceInfo,
        },
    },
    error::{Error, Result},
};

/// Opens the renderer's device, with its queue as the main one.
pub(in crate::backend) fn open_renderer_device(renderer: &RendererDevice) -> Result<OpenDevice> {
    let RendererDevice { adapter, device: wgpu_device, queue, extra, .. } = renderer;
    // SAFETY: nothing that is borrowed here is destroyed, and the context holds `wgpu_device`.
    let borrowed = unsafe { wgpu_device.as_hal::<Vulkan>().zip(adapter.as_hal::<Vulkan>()) };
    let Some((hal, hal_adapter)) = borrowed else {
        let reason = format!("the engine draws with {}", adapter.get_info().backend);
        return Err(Error::NoVulkan { reason });
    };
    let shared = hal.shared_instance();
    let (instance, handle) = (shared.raw_instance(), hal.raw_physical_device());
    // SAFETY: wgpu made the device from this instance and physical device.
    let physical =
        unsafe { PhysicalDeviceInfo::read(instance, handle, shared.instance_api_version()) }?;
    let reason = "the engine's device is older than Vulkan 1.1".into();
    let physical = physical.ok_or(Error::NoVulkan { reason })?;

    // wgpu does not keep the features that it asked for, but works them out again the same way.
    let extensions = hal.enabled_device_extensions();
    let mut asked = hal_adapter.physical_device_features(extensions, wgpu_device.features());
    let create = asked.add_to_device_create(vk::DeviceCreateInfo::default());
    let mut features = physical.info.features.clone();
    features.retain(|feature| {
        // SAFETY: `create` points into `asked`, which is alive, and so does the flag.
        let by_wgpu = unsafe { find_flag(&create, *feature).is_some_and(|flag| *flag == vk::TRUE) };
        by_wgpu || extra.features.contains(feature)
    });

    let mut queues = vec![(hal.queue_family_index(), hal.raw_queue())];
    for &(family, index) in &extra.queues {
        // SAFETY: the device was made with this queue.
        queues.push((family, unsafe { hal.raw_device().get_device_queue(family, index) }));
    }
    let has_debug_utils = shared.extensions().contains(&debug_utils::NAME);
    let context = Context {
        raw: hal.raw_device().clone(),
        instance: instance.clone(),
        physical: handle,
        debug: has_debug_utils.then(|| loader::debug_utils(instance, hal.raw_device())),
        counters: Default::default(),
        // A cloned `ash::Device` keeps nothing alive.
        _owner: Box::new(wgpu_device.clone()),
    };
    let config = DeviceConfig {
        origin: Origin::Renderer(renderer.clone()),
        features,
        extensions: extensions.iter().map(|name| name.to_string_lossy().into()).collect(),
        queues,
    };
    let device = VulkanDevice::new(context, physical, config)?;
    device.open(Box::new(WgpuQueue::new(&device, wgpu_device, queue)?))
}

/// Finds a feature's flag among the structs that `create` points to.
///
/// # Safety
///
/// Every pointer in `create` and its chain is null or valid.
unsafe fn find_flag(create: &vk::DeviceCreateInfo, feature: Feature) -> Option<*const vk::Bool32> {
    let flag = feature.flag();
    if flag.s_type == vk::StructureType::PHYSICAL_DEVICE_FEATURES_2 {
        let offset = flag.offset - std::mem::offset_of!(vk::PhysicalDeviceFeatures2, features);
        let core = create.p_enabled_features;
        return (!core.is_null()).then(|| core.wrapping_byte_add(offset).cast());
    }
    let mut next = create.p_next.cast::<vk::BaseInStructure>();
    // SAFETY: each struct of a chain starts with this header.
    while let Some(header) = unsafe { next.as_ref() } {
        if header.s_type == flag.s_type {
            return Some(next.wrapping_byte_add(flag.offset).cast());
        }
        next = header.p_next;
    }
    None
}
