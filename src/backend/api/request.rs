//! Which device a back end is asked to open, and with what.

use super::{Backend, DeviceInfo, Feature};
use crate::error::{Error, Result};

/// The part of `DeviceOptions` that every back end reads.
#[derive(Clone, Debug, Default)]
pub(in crate::backend) struct DeviceRequest {
    pub selector: Selector,
    /// Each family with its number of queues.
    pub queues: Vec<(u32, u32)>,
    pub layers: Vec<String>,
    pub instance_extensions: Vec<String>,
    pub extensions: Vec<String>,
    pub features: Vec<Feature>,
}

#[derive(Clone, Debug, Default)]
pub(in crate::backend) enum Selector {
    #[default]
    Best,
    Index(usize),
    Name(String),
}

impl DeviceRequest {
    /// The index of the device that is asked for, which has the features that are required.
    pub fn choose(&self, devices: &[DeviceInfo]) -> Result<usize> {
        let index = self.find(devices)?;
        let info = &devices[index];
        if let Some(feature) = self.features.iter().find(|f| !info.features.contains(f)) {
            return Err(Error::NotFound {
                kind: "feature",
                requested: format!("`{feature}` on {}", info.name),
                available: info.features.iter().map(ToString::to_string).collect(),
            });
        }
        match self.layers.iter().chain(&self.instance_extensions).chain(&self.extensions).next() {
            Some(name) if info.backend != Backend::Vulkan => {
                Err(info.backend.lacks(format!("`{name}`"), "Vulkan's layers and extensions"))
            }
            _ => Ok(index),
        }
    }

    fn find(&self, devices: &[DeviceInfo]) -> Result<usize> {
        let mut indices = 0..devices.len();
        let (chosen, requested) = match &self.selector {
            Selector::Best => {
                let reason = "no device has Vulkan 1.1 and a compute queue".into();
                let best = indices.min_by_key(|&i| (!devices[i].is_conformant, devices[i].kind));
                let best = best.ok_or(Error::NoVulkan { reason })?;
                for faster in devices.iter().filter(|other| other.kind < devices[best].kind) {
                    bevy::log::warn!(
                        "{} is passed over, since its driver says that it does not conform to \
                         Vulkan: to use it anyway, choose it with `DeviceOptions::name`",
                        faster.name
                    );
                }
                return Ok(best);
            }
            Selector::Index(index) => (indices.find(|i| i == index), format!("with index {index}")),
            Selector::Name(name) => {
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
