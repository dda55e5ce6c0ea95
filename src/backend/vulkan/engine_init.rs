//! Adds features, extensions and queues to the device that wgpu is about to make.

use std::{ffi::CStr, ptr, sync::Arc};

use ash::vk;
use bevy::{log::warn, render::renderer::raw_vulkan_init::RawVulkanInitSettings};
use parking_lot::Mutex;
use wgpu::hal::vulkan::{Adapter, CreateDeviceCallbackArgs};

use super::{
    Feature, Granted, QueuePlan, context::c_string, engine::find_flag, features::Chain,
    physical::Physical,
};
use crate::DeviceInfo;

/// Asks for what the device has of `features`, `extensions`, and so many compute and transfer
/// queues. Once a device is made, the result holds what the latest was granted.
pub(crate) fn ask_engine(
    settings: &mut RawVulkanInitSettings,
    features: Vec<Feature>,
    extensions: Vec<String>,
    [compute, transfer]: [u32; 2],
) -> Arc<Mutex<Granted>> {
    let granted = Arc::new(Mutex::new(Granted::default()));
    let result = granted.clone();
    let amend = move |args: &mut CreateDeviceCallbackArgs, adapter: &Adapter| {
        let shared = adapter.shared_instance();
        let (handle, version) = (adapter.raw_physical_device(), shared.instance_api_version());
        // SAFETY: the adapter's handles belong together, and it is alive.
        let physical = unsafe { Physical::read(shared.raw_instance(), handle, version) }.ok()??;
        let main = args.queue_create_infos.first()?.queue_family_index;
        let plan = QueuePlan::by_role(&physical.info.queue_families, main, compute, transfer);
        // Queues wait for each other on timelines, which wgpu switches on wherever they exist.
        let queues = physical.has_timelines.then(|| add_queues(args, plan)).flatten();
        Some(Granted {
            features: add_features(args, &physical.info, &features, &extensions),
            queues,
        })
    };
    // SAFETY: the callback takes nothing away, and adds only what the device supports.
    unsafe {
        settings.add_create_device_callback(move |args, adapter, _| {
            *granted.lock() = amend(args, adapter).unwrap_or_default();
        });
    }
    result
}

fn add_queues(args: &mut CreateDeviceCallbackArgs, plan: QueuePlan) -> Option<QueuePlan> {
    if !matches!(args.queue_create_infos[..], [only] if only.queue_count == 1) {
        warn!("another plugin has asked for queues, so all GPU compute runs on the engine's");
        return None;
    }
    let info = |(family, priorities): (u32, Vec<f32>)| {
        // wgpu reads them after the callback has returned.
        let info = vk::DeviceQueueCreateInfo::default().queue_priorities(priorities.leak());
        info.queue_family_index(family)
    };
    *args.queue_create_infos = plan.priorities().map(info).collect();
    Some(plan)
}

/// Returns the features that are granted.
fn add_features(
    args: &mut CreateDeviceCallbackArgs,
    info: &DeviceInfo,
    features: &[Feature],
    extensions: &[String],
) -> Vec<Feature> {
    let (mut granted, lacking): (Vec<Feature>, _) =
        features.iter().partition(|feature| info.features.contains(feature));
    for feature in lacking {
        warn!("{} lacks the feature `{feature}`, so it stays off", info.name);
    }
    // Vulkan allows this one only together with the other.
    let memory_model = [Feature::MemoryModel, Feature::MemoryModelDeviceScope];
    if memory_model.iter().any(|feature| granted.contains(feature)) {
        granted.extend(memory_model);
    }
    if granted.contains(&Feature::VariablePointers) {
        granted.push(Feature::StorageVariablePointers);
    }
    let mut names: Vec<&'static CStr> =
        granted.iter().filter_map(|feature| feature.extension(info.vulkan_minor())).collect();
    for name in extensions {
        if info.extensions.contains(name) {
            // wgpu keeps the name for the life of the program.
            names.push(Box::leak(c_string(name).into_boxed_c_str()));
        } else {
            warn!("{} lacks the extension `{name}`; it has {:?}", info.name, info.extensions);
        }
    }
    for name in names {
        if !args.extensions.contains(&name) {
            args.extensions.push(name);
        }
    }

    // A chain may hold each struct once, so a flag in one of wgpu's structs is set there. Their
    // fields are private, and linking them is the only way to learn where they are.
    let create = args.device_features.add_to_device_create(vk::DeviceCreateInfo::default());
    // SAFETY: `create` points into wgpu's structs, which are alive.
    let flags: Vec<_> = granted.iter().map(|&f| unsafe { find_flag(&create, f) }).collect();
    let mut link = create.p_next.addr();
    let base = ptr::from_mut(&mut *args.device_features);
    while link != 0 {
        // SAFETY: the struct lies within `device_features`, which we borrow mutably. It is
        // unlinked because wgpu links it again.
        let header = unsafe { &mut *base.with_addr(link).cast::<vk::BaseOutStructure>() };
        link = std::mem::take(&mut header.p_next).addr();
    }
    // wgpu reads these after the callback has returned, once for each device that it makes.
    let ours = Box::leak(Box::new(Chain::default()));
    for (&feature, flag) in granted.iter().zip(flags) {
        match flag {
            // SAFETY: the flag lies within `device_features` too.
            Some(flag) => unsafe { *base.with_addr(flag.addr()).cast() = vk::TRUE },
            None => *ours.flag(feature) = vk::TRUE,
        }
    }
    args.create_info.p_next = ours.head(args.create_info.p_next.cast_mut().cast()).cast();
    granted
}
