//! How many invocations a dispatch needs.

use bevy::math::{UVec2, UVec3};

use crate::compute::{ImageSize, tensor::Resource};

/// A number of invocations along one, two or three axes, for [`Dispatch::over`](super::Dispatch::over).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent([u64; 3]);

impl Extent {
    /// A tensor's length, or an image's size.
    pub(super) fn of(resource: &Resource) -> Option<Self> {
        match resource {
            Resource::Buffer { view, .. } => Some(view.len().into()),
            Resource::Image { image, .. } => Some(Self(image.shape.size.map(u64::from))),
            Resource::Sampler(_) => None,
        }
    }

    /// The workgroups of `size` that cover it.
    pub(super) fn groups(self, size: [u32; 3]) -> [u64; 3] {
        std::array::from_fn(|axis| self.0[axis].div_ceil(size[axis].into()))
    }
}

impl From<usize> for Extent {
    fn from(x: usize) -> Self {
        [x, 1, 1].into()
    }
}

impl From<[usize; 2]> for Extent {
    fn from([x, y]: [usize; 2]) -> Self {
        [x, y, 1].into()
    }
}

impl From<[usize; 3]> for Extent {
    fn from(sides: [usize; 3]) -> Self {
        Self(sides.map(|side| side as u64))
    }
}

impl From<UVec2> for Extent {
    fn from(size: UVec2) -> Self {
        size.extend(1).into()
    }
}

impl From<UVec3> for Extent {
    fn from(size: UVec3) -> Self {
        Self(size.to_array().map(u64::from))
    }
}

impl From<ImageSize> for Extent {
    fn from(size: ImageSize) -> Self {
        Self(size.to_array().map(u64::from))
    }
}
