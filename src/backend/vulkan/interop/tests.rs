//! Tests the facts about wgpu that the workarounds rest on.

use ash::vk;
use wgpu::{Backends, hal::api::Vulkan};

use super::wgpu_queue::{is_valid, submission_number};
use crate::backend::interop::{destroy, poll, test_device};

#[test]
fn each_submit_has_the_next_number() {
    let (device, queue) = test_device(Backends::VULKAN);
    let first = submission_number(queue.submit([]))
        .expect("`submission_number` cannot parse wgpu's `Debug` text");
    let commands = device.create_command_encoder(&Default::default()).finish();
    let later = [queue.submit([commands]), queue.submit([])].map(submission_number);
    assert_eq!(
        later,
        [Some(first + 1), Some(first + 2)],
        "`WgpuQueue::submit` cannot tell whose submit took its signal"
    );
}

#[test]
fn an_added_signal_joins_the_next_submit() {
    let (device, queue) = test_device(Backends::VULKAN);
    // SAFETY: the handles are only borrowed, and `device` and `queue` outlive them.
    let (hal, hal_queue) =
        unsafe { device.as_hal::<Vulkan>().zip(queue.as_hal::<Vulkan>()) }.unwrap();
    let raw = hal.raw_device();
    let mut kind =
        vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
    let info = vk::SemaphoreCreateInfo::default().push_next(&mut kind);
    let instance = hal.shared_instance().raw_instance();
    let read = if hal.enabled_device_extensions().contains(&ash::khr::timeline_semaphore::NAME) {
        ash::khr::timeline_semaphore::Device::new(instance, raw)
            .fp()
            .get_semaphore_counter_value_khr
    } else {
        // SAFETY: the physical device comes from this instance.
        let properties =
            unsafe { instance.get_physical_device_properties(hal.raw_physical_device()) };
        assert!(
            properties.api_version >= vk::API_VERSION_1_2,
            "the test needs timeline semaphores"
        );
        raw.fp_v1_2().get_semaphore_counter_value
    };
    // SAFETY: wgpu switches timeline semaphores on wherever they exist.
    let semaphore = unsafe { raw.create_semaphore(&info, None) }.unwrap();
    let value_when_idle = || {
        let mut value = 0;
        poll(&device, wgpu::PollType::wait_indefinitely());
        // SAFETY: the function and the semaphore belong to this device, which only this thread uses.
        unsafe { raw.device_wait_idle().and(read(raw.handle(), semaphore, &mut value).result()) }
            .unwrap();
        value
    };

    hal_queue.add_signal_semaphore(semaphore, Some(1));
    let before = value_when_idle();
    queue.submit([]);
    let after = value_when_idle();
    // SAFETY: the device is idle.
    unsafe { raw.destroy_semaphore(semaphore, None) };
    assert_eq!([before, after], [0, 1], "revisit how `WgpuQueue::submit` signals its timeline");
}

#[test]
fn a_lost_device_gives_no_command_buffer() {
    let (device, _queue) = test_device(Backends::VULKAN);
    assert!(is_valid(&device), "`wgpu_queue::is_valid` takes a live device for lost");
    destroy(&device);
    assert!(!is_valid(&device), "`wgpu_queue::is_valid` no longer finds a loss");
}

#[test]
fn a_lost_device_destroys_the_buffers_that_we_hold() {
    let (device, _queue) = test_device(Backends::VULKAN);
    let usage = wgpu::BufferUsages::STORAGE;
    let buffer = device.create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size: 4,
        usage,
        mapped_at_creation: false,
    });
    // SAFETY: the guard is dropped unused.
    let exists = || unsafe { buffer.as_hal::<Vulkan>() }.is_some();
    assert!(exists());
    destroy(&device);
    assert!(!exists(), "`wgpu_queue::keep_alive` may no longer be needed");
}
