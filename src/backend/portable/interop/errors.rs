//! Gets wgpu's errors as values. Left alone, they go to the renderer's handler, or panic.

use bevy::tasks::futures::now_or_never;
use wgpu::ErrorFilter;

/// Gives the error that `work` raises on this thread, a lack of memory before any other.
///
/// A browser reports errors later, so there they are left to the renderer's handler.
pub(in crate::backend::portable) fn catch<T>(
    device: &wgpu::Device,
    work: impl FnOnce() -> T,
) -> Result<T, wgpu::Error> {
    if cfg!(target_family = "wasm") {
        return Ok(work());
    }
    let scopes = [ErrorFilter::OutOfMemory, ErrorFilter::Internal, ErrorFilter::Validation];
    let (scopes, made) = (scopes.map(|filter| device.push_error_scope(filter)), work());
    let errors = scopes.into_iter().rev().filter_map(|scope| now_or_never(scope.pop()).flatten());
    errors.last().map_or(Ok(made), Err)
}

/// An error on one line.
pub(in crate::backend::portable) fn describe(error: &wgpu::Error) -> String {
    error.to_string().split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Whether wgpu still has the device.
///
/// wgpu has one callback for a loss, which may be the renderer's, and a submit that fails returns as
/// if it had worked. But a lost device reports no more errors, so this makes a harmless mistake and
/// looks for its error.
pub(in crate::backend::portable) fn is_valid(device: &wgpu::Device) -> bool {
    let mistake = wgpu::SamplerDescriptor { lod_min_clamp: -1.0, ..Default::default() };
    cfg!(target_family = "wasm") || catch(device, || device.create_sampler(&mistake)).is_err()
}
