//! What to ask for when the manager makes its own device.

use super::{DeviceInfo, vulkan::Feature};
use crate::{Error, Result};

/// Chooses a device, and the queues, layers and extensions that it is made with.
///
/// The default is the first graphics card, or else the best device there is, with a main queue, and
/// one compute and one transfer [`Queue`](crate::Queue) where it has them. Every [`Feature`] that the device has is switched on.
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
    choice: Choice,
    pub(super) queues: Vec<(u32, u32)>,
    pub(super) layers: Vec<String>,
    pub(super) instance_extensions: Vec<String>,
    pub(super) extensions: Vec<String>,
    pub(super) features: Vec<Feature>,
}

#[derive(Clone, Debug, Default)]
enum Choice {
    #[default]
    Best,
    Index(usize),
    Name(String),
}

impl DeviceOptions {
    /// Chooses the device at this place in [`Manager::devices`](crate::Manager::devices).
    pub fn index(mut self, index: usize) -> Self {
        self.choice = Choice::Index(index);
        self
    }

    /// Chooses the first device whose name contains this text, in any case.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.choice = Choice::Name(name.into());
        self
    }

    /// Asks for `count` queues of a family, in place of the default ones. The first queue asked for
    /// that can dispatch is the main one, and the others are numbered in the order asked for.
    pub fn queues(mut self, family: u32, count: u32) -> Self {
        self.queues.retain(|&(earlier, _)| earlier != family);
        self.queues.extend((count > 0).then_some((family, count)));
        self
    }

    /// Asks for an instance layer, such as `VK_LAYER_KHRONOS_validation`.
    pub fn layer(mut self, name: impl Into<String>) -> Self {
        self.layers.push(name.into());
        self
    }

    /// Asks for an instance extension.
    pub fn instance_extension(mut self, name: impl Into<String>) -> Self {
        self.instance_extensions.push(name.into());
        self
    }

    /// Asks for a device extension.
    pub fn extension(mut self, name: impl Into<String>) -> Self {
        self.extensions.push(name.into());
        self
    }

    /// Makes it an error if the device lacks this feature.
    pub fn require(mut self, feature: Feature) -> Self {
        self.features.push(feature);
        self
    }

    pub(super) fn choose(&self, devices: &[DeviceInfo]) -> Result<usize> {
        let mut indices = 0..devices.len();
        let (chosen, requested) = match &self.choice {
            Choice::Best => {
                let reason = "no device has Vulkan 1.1 and a compute queue".into();
                return indices.min_by_key(|&i| devices[i].kind).ok_or(Error::NoVulkan { reason });
            }
            Choice::Index(index) => (indices.find(|i| i == index), format!("with index {index}")),
            Choice::Name(name) => {
                let part = name.to_lowercase();
                let found = indices.find(|&i| devices[i].name.to_lowercase().contains(&part));
                (found, format!("named `{name}`"))
            }
        };
        chosen.ok_or_else(|| Error::NotFound {
            kind: "device",
            requested,
            available: devices
                .iter()
                .enumerate()
                .map(|(i, d)| format!("{i}: {}", d.name))
                .collect(),
        })
    }
}
