//! What to ask for when the manager makes its own device.

use super::api::{Backend, DeviceRequest, Feature, Selector};
use crate::error::Result;

/// Chooses a back end and a device, and the queues, layers and extensions that it is made with.
///
/// The default is the first graphics card, or else the best device there is, with a main queue, and
/// one compute and one transfer [`Queue`](crate::Queue) where it has them. Every [`Feature`] that the device has is switched on.
/// A device that is not [conformant](crate::DeviceInfo::is_conformant) comes after all that are.
///
/// ```
/// # use bevy_kompute::{DeviceOptions, Manager};
/// let gpu = Manager::with_options(&DeviceOptions::default().index(0))?;
/// assert_eq!(gpu.device().name, Manager::devices()?[0].name);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct DeviceOptions {
    backend: Option<Backend>,
    pub(super) request: DeviceRequest,
    #[cfg(feature = "cpu")]
    pub(super) interpreter: super::cpu::Interpreter,
}

impl DeviceOptions {
    /// Forces a back end, whatever `KOMPUTE_BACKEND` says. Only Vulkan has layers, extensions and
    /// more than one queue.
    pub fn backend(mut self, backend: Backend) -> Self {
        self.backend = Some(backend);
        self
    }

    /// Forces the CPU back end, with these settings for its checker and debugger.
    #[cfg(feature = "cpu")]
    pub fn interpreter(self, interpreter: super::cpu::Interpreter) -> Self {
        Self { interpreter, ..self }.backend(Backend::Cpu)
    }

    /// Chooses the device at this place in [`Manager::devices`](crate::Manager::devices).
    pub fn index(mut self, index: usize) -> Self {
        self.request.selector = Selector::Index(index);
        self
    }

    /// Chooses the first device whose name contains this text, in any case.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.request.selector = Selector::Name(name.into());
        self
    }

    /// Asks for `count` queues of a family, in place of the default ones. The first queue asked for
    /// that can dispatch is the main one, and the others are numbered in the order asked for.
    pub fn queues(mut self, family: u32, count: u32) -> Self {
        self.request.queues.retain(|&(earlier, _)| earlier != family);
        self.request.queues.extend((count > 0).then_some((family, count)));
        self
    }

    /// Asks for an instance layer, such as `VK_LAYER_KHRONOS_validation`.
    pub fn layer(mut self, name: impl Into<String>) -> Self {
        self.request.layers.push(name.into());
        self
    }

    /// Asks for an instance extension.
    pub fn instance_extension(mut self, name: impl Into<String>) -> Self {
        self.request.instance_extensions.push(name.into());
        self
    }

    /// Asks for a device extension.
    pub fn extension(mut self, name: impl Into<String>) -> Self {
        self.request.extensions.push(name.into());
        self
    }

    /// Makes it an error if the device lacks this feature.
    pub fn require(mut self, feature: Feature) -> Self {
        self.request.features.push(feature);
        self
    }

    /// The back end that the code asks for.
    pub(crate) fn chosen_backend(&self) -> Option<Backend> {
        self.backend
    }

    /// The back end that the code asks for, or else the one that the environment does.
    pub(crate) fn forced_backend(&self) -> Result<Option<Backend>> {
        self.backend.map_or_else(Backend::from_environment, |backend| Ok(Some(backend)))
    }
}

#[cfg(all(test, feature = "cpu"))]
mod tests {
    use super::*;
    use crate::backend::{DeviceInfo, DeviceKind, cpu::Interpreter};

    #[test]
    fn a_driver_that_does_not_conform_is_chosen_only_by_name_or_for_lack_of_another() -> Result<()>
    {
        let device = |name: &str, kind, is_conformant| DeviceInfo {
            name: name.into(),
            kind,
            is_conformant,
            ..Interpreter::default().info()
        };
        let devices = [
            device("layered", DeviceKind::Integrated, false),
            device("new card", DeviceKind::Discrete, false),
            device("built in", DeviceKind::Integrated, true),
        ];
        assert_eq!(DeviceOptions::default().request.choose(&devices)?, 2);
        assert_eq!(DeviceOptions::default().request.choose(&devices[..2])?, 1);
        assert_eq!(DeviceOptions::default().name("layered").request.choose(&devices)?, 0);
        Ok(())
    }
}
