//! A lock that Vulkan's loader lacks.
//!
//! To name an object or look up a device's function, the loader searches all the devices of the
//! process, and reads one that another thread is destroying. This keeps our own calls apart.

use crate::platform::sync::RwLock;
use ash::ext::debug_utils;

static DEVICES: RwLock<()> = RwLock::new(());

/// Makes a call during which the loader searches its devices. Several may run at once.
pub(super) fn with_shared_lock<T>(call: impl FnOnce() -> T) -> T {
    let _shared = DEVICES.read();
    call()
}

/// Looks up the functions that name objects.
pub(super) fn debug_utils(instance: &ash::Instance, device: &ash::Device) -> debug_utils::Device {
    with_shared_lock(|| debug_utils::Device::new(instance, device))
}

/// Makes a call that destroys a device or an instance.
pub(super) fn with_exclusive_lock(call: impl FnOnce()) {
    let _exclusive = DEVICES.write();
    call()
}
