//! The kinds of memory that a tensor can live in.

use bevy::reflect::{Reflect, std_traits::ReflectDefault};

use crate::backend::Placement;

/// Where a tensor lives, and how its values reach the host.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Reflect)]
#[type_path = "bevy_kompute::compute::tensor_builder"]
#[reflect(Clone, Debug, Default, PartialEq, Hash)]
#[non_exhaustive]
pub enum TensorKind {
    /// In the memory that is fastest for the GPU. Results come to the host when downloaded.
    #[default]
    Device,
    /// In memory that the host can map. Each evaluation or frame that writes it brings the result
    /// to the host, with no download.
    #[doc(alias = "host_visible")]
    Host,
    /// In the memory that is fastest for the GPU, with no copy on the host. It can be written, but
    /// not read or downloaded.
    #[doc(alias = "device_local")]
    Storage,
}

impl TensorKind {
    pub(super) fn placement(self) -> Placement {
        match self {
            Self::Device => Placement::Device,
            Self::Host => Placement::Host,
            Self::Storage => Placement::DeviceOnly,
        }
    }
}
