//! Chooses a back end, and opens a device with it.

use super::{Backend, DeviceInfo, DeviceOptions, OpenDevice};
use crate::error::{Error, Result};

/// Runs `attempt` on the back end that is forced, or else on the best that is there.
fn on_best<T>(options: &DeviceOptions, attempt: impl Fn(Backend) -> Result<T>) -> Result<T> {
    match options.forced_backend()? {
        Some(backend) => attempt(backend),
        None if !cfg!(vulkan) => attempt(Backend::Portable),
        None => attempt(Backend::Vulkan).or_else(|error| match error {
            Error::NoVulkan { .. } => attempt(Backend::Portable).map_err(|_| error),
            _ => Err(error),
        }),
    }
}

/// Opens a standalone device, which the renderer does not use.
pub(crate) fn open_own(options: &DeviceOptions) -> Result<OpenDevice> {
    on_best(options, |backend| match backend {
        #[cfg(vulkan)]
        Backend::Vulkan => super::vulkan::open_standalone(&options.request),
        #[cfg(feature = "portable")]
        Backend::Portable => super::portable::open_standalone(&options.request),
        #[cfg(feature = "cpu")]
        Backend::Cpu => super::cpu::open(&options.request, &options.interpreter),
        #[allow(unreachable_patterns, reason = "a build may have all of them")]
        _ => Err(backend.not_built()),
    })
}

pub(crate) fn list_devices() -> Result<Vec<DeviceInfo>> {
    on_best(&DeviceOptions::default(), |backend| match backend {
        #[cfg(vulkan)]
        Backend::Vulkan => super::vulkan::list_devices(),
        #[cfg(feature = "portable")]
        Backend::Portable => super::portable::list_devices(),
        #[cfg(feature = "cpu")]
        Backend::Cpu => Ok(vec![super::cpu::Interpreter::default().info()]),
        #[allow(unreachable_patterns, reason = "a build may have all of them")]
        _ => Err(backend.not_built()),
    })
}

/// Opens the device that the renderer draws with. Returns `None` if `forced` cannot run on it.
#[cfg(feature = "render")]
pub(crate) fn open_renderer_device(
    renderer: &super::RendererDevice,
    forced: Option<Backend>,
) -> Option<Result<OpenDevice>> {
    let portable = || super::portable::open_renderer_device(renderer);
    match forced {
        #[cfg(vulkan)]
        Some(Backend::Vulkan) | None if renderer.api() == wgpu::Backend::Vulkan => {
            Some(super::vulkan::open_renderer_device(renderer).or_else(|error| match error {
                Error::NoVulkan { .. } if forced.is_none() => portable(),
                _ => Err(error),
            }))
        }
        Some(Backend::Portable) | None => Some(portable()),
        _ => None,
    }
}
