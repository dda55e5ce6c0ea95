//! The ways to make a manager with no engine.

mod pretended;

use std::sync::{Arc, Mutex};

use bevy::prelude::*;
use bevy_kompute::{
    DeviceInfo, DeviceOptions,
    prelude::*,
    raw::{
        ExternalDevice,
        ash::{self, vk},
    },
};

use crate::support::*;

fn works(gpu: &Manager) -> Result {
    let tensor = gpu.tensor(&[2_u32])?;
    gpu.sequence().dispatch(step(gpu).arg(&tensor).push(1_u32))?.download(&tensor)?.eval()?;
    assert_eq!(*tensor.read()?, [7]);
    Ok(())
}

#[test]
fn a_device_is_chosen_by_index_or_name_with_the_queues_asked_for() -> Result {
    let devices = Manager::devices()?;
    let rank = |device: &DeviceInfo| (!device.is_conformant, device.kind);
    assert_eq!(Some(rank(&gpu().device())), devices.iter().map(rank).min());
    let by_name =
        Manager::with_options(&DeviceOptions::default().name(devices[0].name.to_uppercase()))?;
    assert_eq!(by_name.device().name, devices[0].name);

    // The last family first, so that a family with no graphics runs the work where there is one.
    let families = || {
        (0..devices[0].queue_families.len())
            .rev()
            .map(|i| (i as u32, devices[0].queue_families[i].count))
    };
    let options = families()
        .fold(DeviceOptions::default().index(0), |options, (i, count)| options.queues(i, count));
    let gpu = Manager::with_options(&options)?;
    assert_eq!(
        gpu.handles().unwrap().queues().len() as u32,
        families().map(|(_, count)| count).sum::<u32>()
    );
    works(&gpu)
}

#[test]
fn what_is_not_there_is_refused_with_a_list_of_what_is() -> Result {
    let device = Manager::devices()?.swap_remove(0);
    let open = |options: DeviceOptions| Manager::with_options(&options);
    let first = || DeviceOptions::default().index(0);
    refused(open(DeviceOptions::default().index(99)), &["99", &device.name]);
    refused(open(DeviceOptions::default().name("Voodoo")), &["Voodoo", &device.name]);
    refused(open(first().layer("VK_LAYER_none")), &["VK_LAYER_none", "the ones that exist"]);
    refused(open(first().instance_extension("VK_none")), &["VK_none", "VK_EXT_debug_utils"]);
    refused(open(first().extension("VK_none")), &["VK_none", &device.extensions[0]]);
    refused(open(first().queues(0, 999)), &["999", "queues:"]);
    works(&open(first().extension("VK_KHR_maintenance1"))?)
}

#[test]
fn the_users_device_is_used_under_their_lock_and_outlives_the_manager() -> Result {
    // SAFETY: the handles are made here, used as Vulkan asks, and destroyed last.
    unsafe {
        // Unloading a driver while other tests use it is not safe.
        let entry = Box::leak(Box::new(ash::Entry::load()?));
        let app = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_1);
        let instance = entry
            .create_instance(&vk::InstanceCreateInfo::default().application_info(&app), None)?;
        let physical = instance.enumerate_physical_devices()?[0];
        let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
        let features = vk::PhysicalDeviceFeatures::default().robust_buffer_access(true);
        let info =
            vk::DeviceCreateInfo::default().queue_create_infos(&queues).enabled_features(&features);
        let device = instance.create_device(physical, &info, None)?;
        let queue = device.get_device_queue(0, 0);

        let submits = Arc::new(Mutex::new(0));
        let lock = submits.clone();
        let external = ExternalDevice::new(
            instance.clone(),
            vk::API_VERSION_1_1,
            physical,
            device.clone(),
            0,
            queue,
        );
        let gpu = Manager::from_external(external.queue_lock(move |submit| {
            let mut count = lock.lock().unwrap();
            submit();
            *count += 1;
        }))?;
        works(&gpu)?;
        assert_eq!(
            (gpu.handles().unwrap().device().handle(), gpu.stats().submits),
            (device.handle(), *submits.lock().unwrap())
        );
        let doubles = kernel("@group(0) @binding(0) var<storage, read_write> v: f64;", "v *= v;");
        refused(gpu.algorithm(doubles), &["shaderFloat64"]);
        drop(gpu);

        // Validation reports any object of the manager's that is left, and any of ours that is not.
        device.queue_wait_idle(queue)?;
        device.destroy_device(None);
        instance.destroy_instance(None);
    }
    Ok(())
}

#[test]
fn with_no_vulkan_the_game_runs_and_one_line_says_why() {
    if let Some(output) = rerun_with(&[
        ("VK_ICD_FILENAMES", "/none.json"),
        ("VK_DRIVER_FILES", "/none.json"),
        ("WGPU_BACKEND", "vulkan"),
    ]) {
        let log = String::from_utf8_lossy(&output.stderr);
        let lines: Vec<_> = log.lines().filter(|line| line.contains("bevy_kompute")).collect();
        assert!(
            matches!(lines[..], [line] if line.contains("Vulkan is not available") && line.contains("apt install")),
            "{log}"
        );
        return;
    }
    let mut app = App::new();
    app.add_plugins((
        MinimalPlugins,
        AssetPlugin::default(),
        bevy::log::LogPlugin::default(),
        KomputePlugin::default(),
    ))
    .add_systems(Update, |_: FrameSequence| -> () { panic!("there is no GPU to record for") })
    .add_systems(Update, (|_: Res<Manager>| {}).run_if(gpu_available));
    let mut app = start(app);
    (0..3).for_each(|_| app.update());
    assert!(!app.world().contains_resource::<Manager>());
}

#[test]
fn managers_come_and_go_while_another_names_its_tensors() -> Result {
    if rerun_with(&[SPOIL_FREED_MEMORY]).is_some() {
        return Ok(());
    }
    let lasting = gpu();
    let visit = || {
        (0..10_u32).for_each(|i| {
            let gpu = gpu();
            assert_eq!(fetch(&gpu, &gpu.tensor(&[i]).unwrap()), [i]);
        })
    };
    let visitors = [(); 2].map(|()| std::thread::spawn(visit));
    while !visitors.iter().all(|visitor| visitor.is_finished()) {
        lasting.builder().label("named").zeros::<u32>(1)?;
    }
    visitors.into_iter().for_each(|visitor| visitor.join().unwrap());
    Ok(())
}
