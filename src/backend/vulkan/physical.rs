//! Reads what a physical device can do.

use std::{ffi::CStr, ptr, sync::Arc};

use ash::vk;

use super::{context::OrError, features::FeatureChain};
use crate::{
    backend::api::{Backend, DeviceInfo, DeviceKind, Feature, Limits, QueueFamily},
    error::Result,
};

/// A physical device's properties.
pub(super) struct PhysicalDeviceInfo {
    pub info: Arc<DeviceInfo>,
    pub memory: vk::PhysicalDeviceMemoryProperties,
    /// The subgroup operations that compute shaders may use.
    pub subgroup_operations: vk::SubgroupFeatureFlags,
    pub timestamp_nanoseconds: f32,
    pub families: Vec<vk::QueueFamilyProperties>,
    pub has_timelines: bool,
}

/// Host-visible memory that needs no flushing.
pub(super) const HOST_COHERENT: vk::MemoryPropertyFlags = vk::MemoryPropertyFlags::from_raw(
    vk::MemoryPropertyFlags::HOST_VISIBLE.as_raw()
        | vk::MemoryPropertyFlags::HOST_COHERENT.as_raw(),
);

impl PhysicalDeviceInfo {
    /// Returns `None` if the device cannot be used with Vulkan 1.1.
    ///
    /// # Safety
    ///
    /// `physical` comes from `instance`, which is alive and was made for `api_version`.
    pub unsafe fn read(
        instance: &ash::Instance,
        physical: vk::PhysicalDevice,
        api_version: u32,
    ) -> Result<Option<Self>> {
        // SAFETY: the handles are valid, by this function's contract.
        let (basics, memory, families, extensions) = unsafe {
            (
                instance.get_physical_device_properties(physical),
                instance.get_physical_device_memory_properties(physical),
                instance.get_physical_device_queue_family_properties(physical),
                instance.enumerate_device_extension_properties(physical),
            )
        };
        let version = basics.api_version.min(api_version);
        if version < vk::API_VERSION_1_1 {
            return Ok(None);
        }
        let minor = vk::api_version_minor(version);
        let extensions = extension_names(&extensions.or_error("listing device extensions")?);

        let mut subgroup = vk::PhysicalDeviceSubgroupProperties::default();
        let mut sizes = vk::PhysicalDeviceMaintenance3Properties::default();
        let mut properties =
            vk::PhysicalDeviceProperties2::default().push_next(&mut subgroup).push_next(&mut sizes);
        // SAFETY: the call and both structs are part of Vulkan 1.1.
        unsafe { instance.get_physical_device_properties2(physical, &mut properties) };

        let has = |name: &CStr| extensions.iter().any(|found| found.as_bytes() == name.to_bytes());
        let mut buffers =
            vk::PhysicalDeviceMaintenance4Properties::default().max_buffer_size(u64::MAX);
        if minor >= 3 || has(ash::khr::maintenance4::NAME) {
            let mut query = vk::PhysicalDeviceProperties2::default().push_next(&mut buffers);
            // SAFETY: the device knows the struct.
            unsafe { instance.get_physical_device_properties2(physical, &mut query) };
        }
        let buffer_bytes = sizes.max_memory_allocation_size.min(buffers.max_buffer_size);

        let mut driver = vk::PhysicalDeviceDriverProperties::default();
        let names_driver = minor >= 2 || has(ash::khr::driver_properties::NAME);
        if names_driver {
            let mut query = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
            // SAFETY: the device knows the struct.
            unsafe { instance.get_physical_device_properties2(physical, &mut query) };
        }

        let mut features = Feature::ALL.to_vec();
        features.retain(|feature| feature.extension(minor).is_none_or(has));
        let mut chain = FeatureChain::default();
        features.iter().for_each(|&feature| *chain.flag(feature) = vk::FALSE);
        // SAFETY: core features come first in `Feature::ALL`, so the head is a
        // `VkPhysicalDeviceFeatures2`, and the device knows every struct that follows it.
        unsafe {
            let query = instance.fp_v1_1().get_physical_device_features2;
            query(physical, chain.head(ptr::null_mut()).cast());
        }
        features.retain(|&feature| *chain.flag(feature) == vk::TRUE);

        // The memory model without its device scope would forbid every plain atomic.
        if !features.contains(&Feature::MemoryModelDeviceScope) {
            features.retain(|&feature| feature != Feature::MemoryModel);
        }

        let mut timelines = vk::PhysicalDeviceTimelineSemaphoreFeatures::default();
        if minor >= 2 || has(ash::khr::timeline_semaphore::NAME) {
            let mut query = vk::PhysicalDeviceFeatures2::default().push_next(&mut timelines);
            // SAFETY: the device knows the struct.
            unsafe { instance.get_physical_device_features2(physical, &mut query) };
        }

        let kind = match basics.device_type {
            vk::PhysicalDeviceType::DISCRETE_GPU => DeviceKind::Discrete,
            vk::PhysicalDeviceType::INTEGRATED_GPU => DeviceKind::Integrated,
            vk::PhysicalDeviceType::VIRTUAL_GPU => DeviceKind::Virtual,
            vk::PhysicalDeviceType::CPU => DeviceKind::Software,
            _ => DeviceKind::Other,
        };
        let in_compute = subgroup.supported_stages.contains(vk::ShaderStageFlags::COMPUTE);
        Ok(Some(Self {
            info: Arc::new(DeviceInfo {
                name: text(basics.device_name_as_c_str()),
                kind,
                backend: Backend::Vulkan,
                vulkan_version: Some((vk::api_version_major(version), minor)),
                is_conformant: !names_driver || driver.conformance_version.major > 0,
                // A card's memory can often be mapped too, but the host reads it across the bus.
                unified_memory: kind != DeviceKind::Discrete && main_heap_is_mapped(&memory),
                queue_families: families.iter().map(queue_family).collect(),
                limits: limits(&basics.limits, &subgroup, buffer_bytes),
                features,
                extensions,
            }),
            memory,
            subgroup_operations: if in_compute {
                subgroup.supported_operations
            } else {
                vk::SubgroupFeatureFlags::empty()
            },
            timestamp_nanoseconds: basics.limits.timestamp_period,
            families,
            has_timelines: timelines.timeline_semaphore == vk::TRUE,
        }))
    }
}

/// The text in one of Vulkan's fixed-size strings.
pub(super) fn text<E>(string: Result<&CStr, E>) -> String {
    string.map(|string| string.to_string_lossy().into_owned()).unwrap_or_default()
}

pub(super) fn extension_names(extensions: &[vk::ExtensionProperties]) -> Vec<String> {
    extensions.iter().map(|extension| text(extension.extension_name_as_c_str())).collect()
}

/// Some integrated GPUs let the host map only a small window of their memory.
fn main_heap_is_mapped(memory: &vk::PhysicalDeviceMemoryProperties) -> bool {
    let largest_with = |flags| {
        (memory.memory_types_as_slice().iter())
            .filter(|kind| kind.property_flags.contains(flags))
            .map(|kind| memory.memory_heaps[kind.heap_index as usize].size)
            .max()
    };
    let local = vk::MemoryPropertyFlags::DEVICE_LOCAL;
    largest_with(local | HOST_COHERENT) >= largest_with(local)
}

fn queue_family(family: &vk::QueueFamilyProperties) -> QueueFamily {
    let graphics = family.queue_flags.contains(vk::QueueFlags::GRAPHICS);
    let compute = family.queue_flags.contains(vk::QueueFlags::COMPUTE);
    QueueFamily {
        count: family.queue_count,
        graphics,
        compute,
        transfer: graphics || compute || family.queue_flags.contains(vk::QueueFlags::TRANSFER),
        timestamps: family.timestamp_valid_bits > 0,
    }
}

fn limits(
    limits: &vk::PhysicalDeviceLimits,
    subgroup: &vk::PhysicalDeviceSubgroupProperties,
    buffer_bytes: u64,
) -> Limits {
    Limits {
        workgroup_count: limits.max_compute_work_group_count,
        workgroup_size: limits.max_compute_work_group_size,
        workgroup_invocations: limits.max_compute_work_group_invocations,
        shared_bytes: limits.max_compute_shared_memory_size,
        subgroup_size: subgroup.subgroup_size,
        push_bytes: limits.max_push_constants_size,
        sets: limits.max_bound_descriptor_sets,
        resources: limits.max_per_stage_resources,
        storage_buffers: limits.max_per_stage_descriptor_storage_buffers,
        uniform_buffers: limits.max_per_stage_descriptor_uniform_buffers,
        storage_images: limits.max_per_stage_descriptor_storage_images,
        sampled_images: limits.max_per_stage_descriptor_sampled_images,
        samplers: limits.max_per_stage_descriptor_samplers,
        storage_buffer_bytes: limits.max_storage_buffer_range.into(),
        uniform_buffer_bytes: limits.max_uniform_buffer_range.into(),
        storage_alignment: limits.min_storage_buffer_offset_alignment,
        uniform_alignment: limits.min_uniform_buffer_offset_alignment,
        // A buffer's size is rounded up to 16 bytes.
        tensor_bytes: buffer_bytes.min(isize::MAX as u64) / 16 * 16,
        image_side: [
            limits.max_image_dimension1_d,
            limits.max_image_dimension2_d,
            limits.max_image_dimension3_d,
        ],
        image_layers: limits.max_image_array_layers,
    }
}
