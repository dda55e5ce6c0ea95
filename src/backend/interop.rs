//! Workarounds for wgpu that more than one back end needs.

use std::panic::{AssertUnwindSafe, catch_unwind};

/// wgpu panics if it finds the device lost here, which shows in other ways too.
pub(super) fn poll(device: &wgpu::Device, how: wgpu::PollType) {
    let _ = catch_unwind(AssertUnwindSafe(|| device.poll(how)));
}
