//! Workarounds for wgpu that more than one back end needs.
//!
//! A fact that no test can show is checked by hand. After an upgrade,
//! `tests/gpu/workarounds/versions.rs` fails and lists those rows.
//!
//! | fact | what we do | test |
//! | --- | --- | --- |
//! | `Device::poll` panics if the driver reports a loss during it. | [`poll`] catches the panic. | by hand |
//! | A `Device::poll` that waits keeps the renderer from submitting, and one that times out can panic if another thread polls. | Back ends poll without waiting, and sleep in between. | by hand |
//! | A submit to a lost device returns as if it had worked. | Each back end has an `is_valid`, which it asks afterwards. | `a_submit_to_a_lost_device_reports_nothing` |
//! | The first devices of two instances compare as equal, and so do their textures. | `RendererDevice::identity` tells devices apart, and `copy_followed` forgets its textures after a recovery. | `objects_of_two_instances_compare_as_equal` |

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Polls the device. wgpu panics if it finds the device lost here, which is ignored, since callers
/// find the loss with their `is_valid`.
pub(super) fn poll(device: &wgpu::Device, how: wgpu::PollType) {
    let _ = catch_unwind(AssertUnwindSafe(|| device.poll(how)));
}

/// A device of a new instance, with nothing of ours around it.
#[cfg(test)]
pub(super) fn test_device(backends: wgpu::Backends) -> (wgpu::Device, wgpu::Queue) {
    use bevy::tasks::block_on;
    let flags = wgpu::InstanceFlags::empty();
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor {
        backends,
        flags,
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    });
    let adapter = block_on(instance.request_adapter(&Default::default())).unwrap();
    block_on(adapter.request_device(&Default::default())).unwrap()
}

/// Has wgpu give a device up, as it does when the driver reports a loss.
#[cfg(any(test, feature = "render"))]
pub(super) fn destroy(device: &wgpu::Device) {
    device.destroy();
    // wgpu frees the device's resources, and tells Bevy, once it finds the queue empty.
    poll(device, wgpu::PollType::wait_indefinitely());
}

#[cfg(test)]
mod tests {
    use wgpu::{Backends, ErrorFilter};

    use super::*;

    #[test]
    fn a_submit_to_a_lost_device_reports_nothing() {
        let (device, queue) = test_device(Backends::PRIMARY);
        let commands = device.create_command_encoder(&Default::default()).finish();
        destroy(&device);
        // An error of another kind goes to wgpu's default handler, which panics.
        let scope = device.push_error_scope(ErrorFilter::Validation);
        let _: wgpu::SubmissionIndex = queue.submit([commands]);
        let error = bevy::tasks::block_on(scope.pop());
        assert!(
            error.is_none(),
            "wgpu now reports it, so revisit each back end's `is_valid`: {error:?}"
        );
    }

    #[test]
    fn objects_of_two_instances_compare_as_equal() {
        let devices = [(); 2].map(|()| test_device(Backends::PRIMARY).0);
        assert!(devices[0] == devices[1], "`RendererDevice::identity` may no longer be needed");
        let format = wgpu::TextureFormat::Rgba8Unorm;
        let shape =
            crate::backend::api::ImageShape { format, dimensions: 2, layered: false, size: [1; 3] };
        let descriptor = shape.texture_descriptor("", wgpu::TextureUsages::COPY_DST);
        let [first, second] = devices.each_ref().map(|device| device.create_texture(&descriptor));
        assert!(first == second, "`copy_followed` may no longer need to count recoveries");
    }
}
