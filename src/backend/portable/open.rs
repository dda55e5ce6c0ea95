//! Lists wgpu's adapters, and opens a standalone device or the renderer's.

use std::sync::Arc;

use bevy::tasks::futures::now_or_never;
use wgpu::Features;

use super::{device::PortableDevice, interop::Workarounds, queue::PortableQueue};
use crate::{
    backend::api::{
        Backend, DeviceBase, DeviceInfo, DeviceKind, DeviceRequest, Feature, Limits, OpenDevice,
        QueueFamily, QueueInfo,
    },
    error::{Error, Result},
};

/// Each of wgpu's features that shaders can use, with ours that it stands for.
const SHADER_FEATURES: [(Features, &[Feature]); 6] = [
    // naga writes these with what every device has.
    (Features::empty(), &[Feature::ImageGatherExtended, Feature::ImageWriteWithoutFormat]),
    (Features::SHADER_F64, &[Feature::Float64]),
    (Features::SHADER_INT64, &[Feature::Int64]),
    (
        Features::SHADER_F16,
        &[Feature::Float16, Feature::Storage16, Feature::Uniform16, Feature::Push16],
    ),
    (Features::SHADER_INT64_ATOMIC_ALL_OPS, &[Feature::Int64Atomics, Feature::SharedInt64Atomics]),
    (Features::SHADER_FLOAT32_ATOMIC, &[Feature::Float32Atomics, Feature::Float32AtomicAdd]),
];

/// Whether Bevy's `WGPU_SETTINGS_PRIO` restricts devices to what every browser has.
pub(super) fn is_held_to_webgpu() -> bool {
    std::env::var("WGPU_SETTINGS_PRIO").is_ok_and(|value| value.eq_ignore_ascii_case("webgpu"))
}

/// The features and limits that a standalone device asks for.
fn features_and_limits(adapter: &wgpu::Adapter) -> (Features, wgpu::Limits) {
    if is_held_to_webgpu() {
        return (
            Features::empty(),
            wgpu::Limits::default().or_worse_values_from(&adapter.limits()),
        );
    }
    let others = Features::TIMESTAMP_QUERY
        | Features::SUBGROUP
        | Features::SUBGROUP_BARRIER
        | Features::SHADER_INT64_ATOMIC_MIN_MAX
        | Features::TEXTURE_ADAPTER_SPECIFIC_FORMAT_FEATURES
        | Features::TEXTURE_FORMAT_16BIT_NORM
        | Features::TEXTURE_ATOMIC
        | Features::BGRA8UNORM_STORAGE
        | Features::FLOAT32_FILTERABLE
        | Features::ADDRESS_MODE_CLAMP_TO_BORDER;
    let useful = SHADER_FEATURES.iter().fold(others, |all, &(feature, _)| all | feature);
    (adapter.features() & useful, adapter.limits())
}

fn describe(adapter: &wgpu::Adapter, features: Features, limits: &wgpu::Limits) -> DeviceInfo {
    let adapter = adapter.get_info();
    // A browser keeps the name to itself.
    let name = if adapter.name.is_empty() { "a GPU" } else { &adapter.name };
    let has_timestamps = features.contains(Features::TIMESTAMP_QUERY)
        && !Workarounds::of(adapter.backend).avoids_timestamps;
    let present = SHADER_FEATURES.iter().filter(|(feature, _)| features.contains(*feature));
    DeviceInfo {
        name: format!("{name} through {}", adapter.backend),
        kind: match adapter.device_type {
            wgpu::DeviceType::DiscreteGpu => DeviceKind::Discrete,
            wgpu::DeviceType::IntegratedGpu => DeviceKind::Integrated,
            wgpu::DeviceType::VirtualGpu => DeviceKind::Virtual,
            wgpu::DeviceType::Cpu => DeviceKind::Software,
            wgpu::DeviceType::Other => DeviceKind::Other,
        },
        backend: Backend::Portable,
        vulkan_version: None,
        // wgpu hides drivers that do not conform, unless it is told not to.
        is_conformant: true,
        unified_memory: false,
        queue_families: QueueFamily::only(true, has_timestamps),
        limits: Limits {
            workgroup_count: [limits.max_compute_workgroups_per_dimension; 3],
            workgroup_size: [
                limits.max_compute_workgroup_size_x,
                limits.max_compute_workgroup_size_y,
                limits.max_compute_workgroup_size_z,
            ],
            workgroup_invocations: limits.max_compute_invocations_per_workgroup,
            shared_bytes: limits.max_compute_workgroup_storage_size,
            subgroup_size: if features.contains(Features::SUBGROUP) {
                adapter.subgroup_max_size
            } else {
                0
            },
            push_bytes: super::dispatch::MAX_PUSH_BYTES,
            // All bindings are moved to one group, and two of them are ours.
            sets: 32,
            resources: limits.max_bindings_per_bind_group.saturating_sub(2),
            storage_buffers: limits.max_storage_buffers_per_shader_stage,
            uniform_buffers: limits.max_uniform_buffers_per_shader_stage.saturating_sub(2),
            storage_images: limits.max_storage_textures_per_shader_stage,
            sampled_images: limits.max_sampled_textures_per_shader_stage,
            samplers: limits.max_samplers_per_shader_stage,
            storage_buffer_bytes: limits.max_storage_buffer_binding_size & !3,
            uniform_buffer_bytes: limits.max_uniform_buffer_binding_size,
            storage_alignment: limits.min_storage_buffer_offset_alignment.into(),
            uniform_alignment: limits.min_uniform_buffer_offset_alignment.into(),
            tensor_bytes: limits.max_buffer_size.min(isize::MAX as u64) & !15,
            image_side: [
                limits.max_texture_dimension_1d,
                limits.max_texture_dimension_2d,
                limits.max_texture_dimension_3d,
            ],
            image_layers: limits.max_texture_array_layers,
        },
        features: present.flat_map(|(_, ours)| *ours).copied().collect(),
        extensions: Vec::new(),
    }
}

fn can_compute(adapter: &wgpu::Adapter) -> bool {
    adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
}

fn unavailable(feature: &str, remedy: &str) -> Error {
    Error::Unsupported {
        what: "the portable back end".into(),
        feature: feature.into(),
        remedy: remedy.into(),
    }
}

/// `WGPU_BACKEND` chooses among the graphics APIs, as it does for Bevy.
fn adapters() -> Result<(Vec<wgpu::Adapter>, Vec<DeviceInfo>)> {
    if cfg!(target_family = "wasm") {
        return Err(unavailable(
            "the renderer's device in a browser",
            "so add the plugin to an app that draws",
        ));
    }
    let settings = wgpu::InstanceDescriptor {
        flags: wgpu::InstanceFlags::empty(),
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    };
    let instance = wgpu::Instance::new(settings.with_env());
    let mut adapters =
        now_or_never(instance.enumerate_adapters(wgpu::Backends::all())).unwrap_or_default();
    adapters.retain(can_compute);
    if adapters.is_empty() {
        return Err(unavailable("a device that runs compute shaders", "and wgpu finds none"));
    }
    let info = |adapter| {
        let (features, limits) = features_and_limits(adapter);
        describe(adapter, features, &limits)
    };
    let infos = adapters.iter().map(info).collect();
    Ok((adapters, infos))
}

pub(in crate::backend) fn list_devices() -> Result<Vec<DeviceInfo>> {
    Ok(adapters()?.1)
}

pub(in crate::backend) fn open_standalone(request: &DeviceRequest) -> Result<OpenDevice> {
    standalone_device(request).and_then(open)
}

pub(super) fn standalone_device(request: &DeviceRequest) -> Result<PortableDevice> {
    let (mut adapters, infos) = adapters()?;
    let adapter = adapters.swap_remove(request.choose(&infos)?);
    let (required_features, required_limits) = features_and_limits(&adapter);
    let memory_hints = wgpu::MemoryHints::MemoryUsage;
    let descriptor = wgpu::DeviceDescriptor {
        required_features,
        required_limits,
        memory_hints,
        ..Default::default()
    };
    let made = now_or_never(adapter.request_device(&descriptor))
        .ok_or_else(|| "it has not answered".to_owned());
    let (raw, queue) = (made.and_then(|made| made.map_err(|error| error.to_string())))
        .map_err(|problem| Error::Driver { call: "asking wgpu for a device", problem })?;
    raw.on_uncaptured_error(Arc::new(|error| bevy::log::error!("{error}")));
    Ok(PortableDevice::new(base(&adapter, &raw), adapter, raw, queue))
}

#[cfg(feature = "render")]
pub(in crate::backend) fn open_renderer_device(
    renderer: &crate::backend::api::RendererDevice,
) -> Result<OpenDevice> {
    let crate::backend::api::RendererDevice { adapter, device: raw, queue, .. } = renderer.clone();
    if !can_compute(&adapter) || raw.limits().max_compute_invocations_per_workgroup == 0 {
        let remedy =
            "which the engine's device lacks: in a browser, switch on Bevy's feature `webgpu`";
        return Err(unavailable("compute shaders", remedy));
    }
    let mut device = PortableDevice::new(base(&adapter, &raw), adapter, raw, queue);
    device.renderer = Some(renderer.clone());
    open(device)
}

fn base(adapter: &wgpu::Adapter, raw: &wgpu::Device) -> Arc<DeviceBase> {
    let info = describe(adapter, raw.features(), &raw.limits());
    let (features, queues) =
        (info.features.clone(), QueueInfo::only(info.queue_families[0].timestamps));
    DeviceBase::new(Arc::new(info), features, queues, Arc::default())
}

fn open(device: PortableDevice) -> Result<OpenDevice> {
    let device = Arc::new(device);
    Ok(OpenDevice::new(&device.base, device.clone(), vec![Box::new(PortableQueue::new(&device)?)]))
}
