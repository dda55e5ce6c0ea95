//! The portable back end's workarounds for wgpu 29. They know neither the device nor the batch, which
//! call them. The tests are in `interop_tests.rs`, and the numbers are of issues at
//! <https://github.com/gfx-rs/wgpu>.
//!
//! A fact that no test can show is checked by hand. After an upgrade,
//! `tests/gpu/workarounds/versions.rs` fails and lists those rows.
//!
//! | fact | what we do | test |
//! | --- | --- | --- |
//! | Errors go to the renderer's handler, and the one callback for a loss may be the renderer's. A lost device reports no errors. | [`errors::catch`] uses error scopes, and [`errors::is_valid`] makes a harmless mistake. | `only_a_live_device_reports_a_mistake` |
//! | Reading a mapped buffer panics once the device is lost. | `SubmittedBatches::retire` catches the panic. | `reading_a_mapped_buffer_panics_after_a_loss` |
//! | One poll reports mapped buffers before finished work. | `SubmittedBatches::retire_oldest` ignores a start that is reported after its end. | `a_poll_reports_mapped_buffers_before_finished_work` |
//! | A vertex buffer is made longer than was asked. | `without_padding` | by hand |
//! | Metal: a command buffer that times out or finds no memory counts as done (9545). | [`Breadcrumbs`] | by hand, and `a_batch_that_has_not_run_to_its_end_loses_the_device` |
//! | Metal: a workgroup that is too large for its pipeline does nothing (9176). | [`Probe`] | by hand, and `a_pipeline_whose_dispatches_do_nothing_fails_each_run_with_the_reason` |
//! | Metal: 1,365 passes in one encoder lose the device (8047). | [`MAX_PASSES`] | by hand, and `a_thousand_passes_are_spread_over_batches_that_metal_can_hold` |
//! | Metal: a timestamp can be resolved before it is taken (9414). | [`Workarounds::avoids_timestamps`] | by hand |
//! | DirectX 12: `num_workgroups` is zero in an indirect dispatch without `InstanceFlags::VALIDATION_INDIRECT_CALL`. | `OpenBatch::copy_counts` | by hand, and `directx_is_not_asked_for_the_number_of_workgroups` |
//! | OpenGL: some images are mishandled with no error. | [`works_on_opengl`] | by hand |

mod breadcrumbs;
pub(super) mod errors;
mod probe;

pub(super) use breadcrumbs::Breadcrumbs;
pub(super) use probe::Probe;
use wgpu::TextureUsages;

use crate::backend::api::ImageShape;

/// The most compute passes in a batch, on every API. Each takes three of the 4,096 command buffers
/// that a Metal queue has, which the renderer and earlier batches need too.
pub(super) const MAX_PASSES: u32 = 256;

/// The workarounds that cost something, and so are used only on the API that needs them.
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

/// Leaves out the usage for which wgpu makes a buffer longer than it is asked to. A material's
/// `arrayLength` would show the padding.
#[cfg(feature = "render")]
pub(super) fn without_padding(usage: wgpu::BufferUsages) -> wgpu::BufferUsages {
    usage - wgpu::BufferUsages::VERTEX
}

/// Whether such an image works on OpenGL. There wgpu binds and copies only the first slice of a 3D
/// texture, takes some arrays for cube maps or plain images, and reads texels back through a
/// framebuffer. None of that raises an error.
pub(super) fn works_on_opengl(shape: ImageShape, usages: TextureUsages) -> bool {
    let [width, height, layers] = shape.size;
    let is_mistaken =
        shape.layered && (layers == 1 || (width == height && layers.is_multiple_of(6)));
    shape.dimensions < 3 && !is_mistaken && usages.contains(TextureUsages::RENDER_ATTACHMENT)
}
