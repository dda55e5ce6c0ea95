//! The portable back end, on wgpu.
//!
//! It keeps to what WebGPU allows, so that what is tested on one platform is what runs on all. wgpu
//! places the barriers. `translate` gives shaders what WebGPU lacks, and `transfers` does that for copies.
//! `workarounds` has what is done about wgpu's bugs.

mod batch;
mod device;
mod dispatch;
mod errors;
mod flights;
mod images;
mod memory;
mod open;
mod pipeline;
mod runner;
mod transfers;
mod translate;
mod workarounds;

use device::Device;
#[cfg(feature = "render")]
pub(super) use open::open_engine;
pub(super) use open::{list_devices, open_own};

/// What wgpu is given for a shader, and what a browser is.
#[cfg(test)]
pub(crate) fn translated(source: &crate::shader::Module) -> Result<(naga::Module, String), String> {
    let module = translate::translate(source)?.module;
    translate::to_wgsl(&module).map(|text| (module, text))
}
