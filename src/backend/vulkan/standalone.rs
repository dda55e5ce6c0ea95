//! Lists devices, and makes a standalone one, which only the manager uses.

use std::{
    ffi::{CStr, CString, c_char},
    ptr,
    sync::OnceLock,
};

use ash::{ext::debug_utils, khr, vk};

use super::{
    context::{Context, OrError, c_string},
    device::{DeviceConfig, Origin, VulkanDevice},
    features::FeatureChain,
    loader,
    physical::{PhysicalDeviceInfo, extension_names, text},
    queue_plan::QueuePlan,
};
use crate::{
    backend::api::{DeviceInfo, DeviceRequest, MAIN_QUEUE, OpenDevice},
    error::{Error, Result},
};

/// The loader stays loaded, because some drivers leave threads running after their last instance.
fn entry() -> Result<&'static ash::Entry> {
    static ENTRY: OnceLock<Result<ash::Entry, String>> = OnceLock::new();
    // SAFETY: loading the system's Vulkan loader runs its initialisers, which ask nothing of us.
    let loaded = ENTRY.get_or_init(|| unsafe { ash::Entry::load() }.map_err(|e| e.to_string()));
    (loaded.as_ref())
        .map_err(|cause| Error::NoVulkan { reason: format!("its loader is missing ({cause})") })
}

struct Instance {
    raw: ash::Instance,
    api_version: u32,
    has_debug_utils: bool,
}

impl Instance {
    fn new(request: &DeviceRequest) -> Result<Self> {
        let entry = entry()?;
        // SAFETY: neither call takes a handle.
        let (version, all_layers) = unsafe {
            (entry.try_enumerate_instance_version(), entry.enumerate_instance_layer_properties())
        };
        let version = version.or_error("vkEnumerateInstanceVersion")?.unwrap_or_default();
        if version < vk::API_VERSION_1_1 {
            return Err(Error::NoVulkan { reason: "its loader is older than Vulkan 1.1".into() });
        }
        let all_layers = all_layers.or_error("listing layers")?;
        let all_layers: Vec<_> = all_layers.iter().map(|l| text(l.layer_name_as_c_str())).collect();
        let layers = Names::pick("layer", &request.layers, &all_layers)?;

        let mut offered = Vec::new();
        for layer in [None].into_iter().chain(layers.0.iter().map(|name| Some(name.as_c_str()))) {
            // SAFETY: the layer exists.
            let found = unsafe { entry.enumerate_instance_extension_properties(layer) };
            offered.extend(extension_names(&found.or_error("listing instance extensions")?));
        }
        let mut extensions =
            Names::pick("instance extension", &request.instance_extensions, &offered)?;
        let has_debug_utils = extensions.add_if_offered(debug_utils::NAME, &offered);
        // The loader hides MoltenVK unless it is told that we know of partial drivers.
        let flags = if extensions.add_if_offered(khr::portability_enumeration::NAME, &offered) {
            vk::InstanceCreateFlags::ENUMERATE_PORTABILITY_KHR
        } else {
            vk::InstanceCreateFlags::empty()
        };

        let api_version = version.min(vk::API_VERSION_1_3);
        let app =
            vk::ApplicationInfo::default().engine_name(c"bevy_kompute").api_version(api_version);
        let (layer_names, extension_names) = (layers.pointers(), extensions.pointers());
        let info = vk::InstanceCreateInfo::default()
            .flags(flags)
            .application_info(&app)
            .enabled_layer_names(&layer_names)
            .enabled_extension_names(&extension_names);
        // SAFETY: the names outlive the call.
        let raw = unsafe { entry.create_instance(&info, None) }
            .map_err(|code| Error::NoVulkan { reason: format!("no driver answered ({code:?})") })?;
        Ok(Self { raw, api_version, has_debug_utils })
    }

    /// The devices that have Vulkan 1.1 and can dispatch.
    fn usable_devices(&self) -> Result<Vec<(vk::PhysicalDevice, PhysicalDeviceInfo)>> {
        // SAFETY: the instance is alive.
        let handles = unsafe { self.raw.enumerate_physical_devices() }
            .map_err(|code| Error::NoVulkan { reason: format!("no device answered ({code:?})") })?;
        let mut devices = Vec::new();
        for handle in handles {
            // SAFETY: the handle comes from this instance.
            let physical =
                unsafe { PhysicalDeviceInfo::read(&self.raw, handle, self.api_version) }?;
            let computes =
                |p: &PhysicalDeviceInfo| p.info.queue_families.iter().any(|family| family.compute);
            devices.extend(physical.filter(computes).map(|physical| (handle, physical)));
        }
        Ok(devices)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: the only device made from it is destroyed first, by `DeviceDropGuard`.
        loader::with_exclusive_lock(|| unsafe { self.raw.destroy_instance(None) })
    }
}

/// Destroys the device, and then its instance.
struct DeviceDropGuard {
    raw: ash::Device,
    _instance: Instance,
}

impl Drop for DeviceDropGuard {
    fn drop(&mut self) {
        // SAFETY: every object holds the context that holds this, so all of them are gone.
        loader::with_exclusive_lock(|| unsafe { self.raw.destroy_device(None) })
    }
}

/// Names of layers or extensions, each once.
struct Names(Vec<CString>);

impl Names {
    fn pick(kind: &'static str, wanted: &[String], offered: &[String]) -> Result<Self> {
        let mut names = Self(Vec::new());
        for name in wanted {
            if !names.add_if_offered(&c_string(name), offered) {
                let (requested, available) = (format!("`{name}`"), offered.to_vec());
                return Err(Error::NotFound { kind, requested, available });
            }
        }
        Ok(names)
    }

    fn add_if_offered(&mut self, name: &CStr, offered: &[String]) -> bool {
        let is_offered = offered.iter().any(|found| found.as_bytes() == name.to_bytes());
        if is_offered && !self.0.iter().any(|added| **added == *name) {
            self.0.push(name.into());
        }
        is_offered
    }

    fn pointers(&self) -> Vec<*const c_char> {
        self.0.iter().map(|name| name.as_ptr()).collect()
    }
}

pub(in crate::backend) fn list_devices() -> Result<Vec<DeviceInfo>> {
    let devices = Instance::new(&DeviceRequest::default())?.usable_devices()?;
    Ok(devices.into_iter().map(|(_, physical)| (*physical.info).clone()).collect())
}

pub(in crate::backend) fn open_standalone(request: &DeviceRequest) -> Result<OpenDevice> {
    let instance = Instance::new(request)?;
    let mut devices = instance.usable_devices()?;
    let infos: Vec<_> = devices.iter().map(|(_, physical)| (*physical.info).clone()).collect();
    let (handle, physical) = devices.swap_remove(request.choose(&infos)?);
    let info = &physical.info;
    let mut extensions = Names::pick("device extension", &request.extensions, &info.extensions)?;
    let mut chain = FeatureChain::default();
    chain.make_robust();
    for &feature in &info.features {
        *chain.flag(feature) = vk::TRUE;
    }
    let for_features = info.features.iter().filter_map(|f| f.extension(info.vulkan_minor()));
    let helpful = [
        khr::portability_subset::NAME,
        khr::shader_non_semantic_info::NAME,
        ash::ext::image_robustness::NAME,
        ash::ext::memory_budget::NAME,
    ];
    for name in for_features.chain(helpful) {
        extensions.add_if_offered(name, &info.extensions);
    }

    let mut plan = QueuePlan::by_family(info, &request.queues)?;
    // Queues wait for each other on timelines.
    if !physical.has_timelines {
        plan = plan.only_main();
    } else if info.vulkan_minor() < 2 {
        extensions.add_if_offered(khr::timeline_semaphore::NAME, &info.extensions);
    }
    let priorities: Vec<_> = plan.priorities().collect();
    let queue_infos: Vec<_> = (priorities.iter())
        .map(|(family, each)| {
            vk::DeviceQueueCreateInfo::default().queue_family_index(*family).queue_priorities(each)
        })
        .collect();
    let extension_names = extensions.pointers();
    let mut create = vk::DeviceCreateInfo::default()
        .queue_create_infos(&queue_infos)
        .enabled_extension_names(&extension_names);
    create.p_next = chain.head(ptr::null_mut()).cast();
    let mut robust_images =
        vk::PhysicalDeviceImageRobustnessFeatures::default().robust_image_access(true);
    if extensions.0.iter().any(|name| **name == *ash::ext::image_robustness::NAME) {
        create = create.push_next(&mut robust_images);
    }
    let mut timelines =
        vk::PhysicalDeviceTimelineSemaphoreFeatures::default().timeline_semaphore(true);
    if physical.has_timelines {
        create = create.push_next(&mut timelines);
    }
    // SAFETY: all that is asked for was found on this device, and outlives the call.
    let raw =
        loader::with_shared_lock(|| unsafe { instance.raw.create_device(handle, &create, None) });
    let raw = raw.or_error("vkCreateDevice")?;

    let queues: Vec<_> = (plan.queues())
        // SAFETY: the device was made with these queues.
        .map(|(family, index)| (family, unsafe { raw.get_device_queue(family, index) }))
        .collect();
    let context = Context {
        debug: instance.has_debug_utils.then(|| loader::debug_utils(&instance.raw, &raw)),
        raw: raw.clone(),
        instance: instance.raw.clone(),
        physical: handle,
        counters: Default::default(),
        _owner: Box::new(DeviceDropGuard { raw, _instance: instance }),
    };
    let config = DeviceConfig {
        origin: Origin::Standalone,
        features: info.features.clone(),
        extensions: extensions.0.iter().map(|name| name.to_string_lossy().into()).collect(),
        queues,
    };
    let device = VulkanDevice::new(context, physical, config)?;
    device.open(device.direct_queue(MAIN_QUEUE, None)?)
}
