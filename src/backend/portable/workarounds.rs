//! What wgpu 29 gets wrong on one graphics API, and what is done about it. The numbers are of
//! issues at <https://github.com/gfx-rs/wgpu>.
//!
//! | where | what | report | so |
//! | --- | --- | --- | --- |
//! | Metal | A command buffer that times out or finds no memory counts as done. | 9545 | [`Breadcrumbs`] |
//! | Metal | A workgroup that is too large for its pipeline does nothing. | 9176 | [`Probe`] |
//! | Metal | 1,365 passes in one encoder lose the device. | 8047 | [`MOST_PASSES`] |
//! | Metal | A timestamp can be resolved before it is taken. | 9414 | [`Workarounds::avoids_timestamps`] |
//! | DirectX 12 | `num_workgroups` is zero in an indirect dispatch. | `InstanceFlags::VALIDATION_INDIRECT_CALL`'s documentation | [`Batch::copy_counts`] |
//! | OpenGL | Some images are mishandled. | | [`works_on_opengl`] |

mod breadcrumbs;
mod probe;
#[cfg(test)]
mod tests;

pub(super) use breadcrumbs::Breadcrumbs;
pub(super) use probe::Probe;
use wgpu::TextureUsages;

use super::{batch::Batch, translate::LAUNCH_COUNTS};
use crate::backend::{ImageShape, Region};

/// The most compute passes in a batch, on every API. Each takes three of the 4,096 command buffers
/// that a Metal queue has, which the renderer and earlier batches need too.
pub(super) const MOST_PASSES: u32 = 256;

/// Those that cost something, and so are used only where they are needed.
#[derive(Clone, Copy)]
pub(super) struct Workarounds {
    pub leaves_breadcrumbs: bool,
    pub probes_pipelines: bool,
    pub avoids_timestamps: bool,
}

impl Workarounds {
    pub fn of(api: wgpu::Backend) -> Self {
        let is_metal = api == wgpu::Backend::Metal;
        Self {
            leaves_breadcrumbs: is_metal,
            probes_pipelines: is_metal,
            avoids_timestamps: is_metal,
        }
    }
}

impl Batch {
    /// Copies an indirect dispatch's counts to its launch buffer, which is at `launch` in the extras.
    ///
    /// Shaders read them there on every API. DirectX has no such built-in, and wgpu supplies it only
    /// with a flag on the instance, which we cannot see on the engine's and which Bevy may take off.
    pub fn copy_counts(&mut self, counts: &Region, launch: u32) {
        let (from, to) = (counts.memory.wgpu_buffer(), self.extras.buffer().clone());
        let offset = u64::from(launch) + 4 * LAUNCH_COUNTS as u64;
        self.encoder().copy_buffer_to_buffer(from, counts.bytes.start, &to, offset, 12);
    }
}

/// wgpu binds and copies only the first slice of a 3D texture there, takes some arrays for cube maps
/// or plain images, and reads texels back through a framebuffer. None of that raises an error.
pub(super) fn works_on_opengl(shape: ImageShape, usages: TextureUsages) -> bool {
    let [width, height, layers] = shape.size;
    let is_mistaken =
        shape.layered && (layers == 1 || (width == height && layers.is_multiple_of(6)));
    shape.dimensions < 3 && !is_mistaken && usages.contains(TextureUsages::RENDER_ATTACHMENT)
}
