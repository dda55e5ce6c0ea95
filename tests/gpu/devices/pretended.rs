//! What a driver says of itself, pretended by replacing an instance's functions.

use std::sync::{
    OnceLock,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use bevy::{diagnostic::DiagnosticsStore, log::LogPlugin, prelude::*};
use bevy_kompute::{
    KomputeDiagnosticsPlugin,
    prelude::*,
    raw::{
        ExternalDevice,
        ash::{self, vk, vk::TaggedStructure},
    },
};

use crate::support::*;

const MIB: u64 = 1 << 20;
static REAL: OnceLock<ash::Instance> = OnceLock::new();
static USAGE: AtomicU64 = AtomicU64::new(60 * MIB);

/// # Safety
///
/// `next` is a valid chain that may be written.
unsafe fn find<'a, T: TaggedStructure>(next: *mut std::ffi::c_void) -> Option<&'a mut T> {
    let mut next = next.cast::<vk::BaseOutStructure>();
    // SAFETY: each struct starts with this header, which names its type.
    unsafe {
        while next.as_ref()?.s_type != T::STRUCTURE_TYPE {
            next = (*next).p_next;
        }
        next.cast::<T>().as_mut()
    }
}

unsafe extern "system" fn only_budgets(
    _: vk::PhysicalDevice,
    _: *const std::ffi::c_char,
    count: *mut u32,
    list: *mut vk::ExtensionProperties,
) -> vk::Result {
    let only = vk::ExtensionProperties::default().extension_name(ash::ext::memory_budget::NAME);
    // SAFETY: the caller gives a count, and then room for that many.
    unsafe {
        *count = 1;
        if let Some(first) = list.as_mut() {
            *first = only.unwrap();
        }
    }
    vk::Result::SUCCESS
}

unsafe extern "system" fn budgets(
    _: vk::PhysicalDevice,
    out: *mut vk::PhysicalDeviceMemoryProperties2,
) {
    // SAFETY: the caller gives a chain to fill.
    if let Some(it) = unsafe { find::<vk::PhysicalDeviceMemoryBudgetPropertiesEXT>((*out).p_next) }
    {
        (it.heap_budget, it.heap_usage) = ([100 * MIB; _], [USAGE.load(Relaxed); _]);
    }
}

unsafe extern "system" fn nonconformant(
    gpu: vk::PhysicalDevice,
    out: *mut vk::PhysicalDeviceProperties2,
) {
    // SAFETY: the caller gives a chain to fill.
    unsafe {
        REAL.wait().get_physical_device_properties2(gpu, &mut *out);
        if let Some(driver) = find::<vk::PhysicalDeviceDriverProperties>((*out).p_next) {
            driver.conformance_version = default();
        }
    }
}

fn check(gpu: Manager) -> Result {
    assert!(!gpu.device().is_conformant);
    let budget = gpu.memory_budget().ok_or("no budget")?;
    assert_eq!([budget.usage, budget.budget, budget.available()], [60, 100, 40].map(|it| it * MIB));
    let report = gpu.memory_report().to_string();
    assert!(report.ends_with("the whole process, of a budget of 104857600"), "{report}");
    let mut app = App::new();
    app.insert_resource(gpu.clone());
    app.add_plugins((
        MinimalPlugins,
        KomputePlugin::default(),
        KomputeDiagnosticsPlugin::default(),
    ));
    app.update();
    let store = app.world().resource::<DiagnosticsStore>();
    let available =
        store.get(&KomputeDiagnosticsPlugin::MEMORY_AVAILABLE).and_then(|it| it.value());
    assert_eq!(available, Some((40 * MIB) as f64));

    let _within = gpu.zeros::<u8>(20 << 20)?;
    USAGE.store(130 * MIB, Relaxed);
    let _beyond = [gpu.zeros::<u8>(20 << 20)?, gpu.zeros(40 << 20)?];
    assert_eq!(gpu.memory_budget().map(|budget| budget.available()), Some(0));
    Ok(())
}

#[test]
fn a_drivers_budget_and_lack_of_conformance_are_reported_and_warned_of_once() -> Result {
    if let Some(output) = rerun_with(&[]) {
        let log = String::from_utf8_lossy(&output.stderr);
        for words in ["does not conform", "over its budget", "uses 130 MiB"] {
            assert_eq!(log.matches(words).count(), 1, "{words}: {log}");
        }
        return Ok(());
    }
    App::new().add_plugins(LogPlugin::default());
    // SAFETY: the handles are made here, used as Vulkan asks, and destroyed last.
    unsafe {
        let (entry, version) = (Box::leak(Box::new(ash::Entry::load()?)), vk::API_VERSION_1_2);
        let app = vk::ApplicationInfo::default().api_version(version);
        let info = vk::InstanceCreateInfo::default().application_info(&app);
        let instance = entry.create_instance(&info, None)?;
        let physical = instance.enumerate_physical_devices()?[0];
        let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
        let features = vk::PhysicalDeviceFeatures::default().robust_buffer_access(true);
        let info =
            vk::DeviceCreateInfo::default().queue_create_infos(&queues).enabled_features(&features);
        let device = instance.create_device(physical, &info, None)?;

        let real = REAL.get_or_init(|| instance);
        let (mut v10, mut v11) = (real.fp_v1_0().clone(), real.fp_v1_1().clone());
        v10.enumerate_device_extension_properties = only_budgets;
        v11.get_physical_device_memory_properties2 = budgets;
        v11.get_physical_device_properties2 = nonconformant;
        let pretended =
            ash::Instance::from_parts_1_3(real.handle(), v10, v11, real.fp_v1_3().clone());
        let queue = device.get_device_queue(0, 0);
        let external = ExternalDevice::new(pretended, version, physical, device.clone(), 0, queue);
        check(Manager::from_external(external)?)?;
        device.destroy_device(None);
        real.destroy_instance(None);
    }
    Ok(())
}
