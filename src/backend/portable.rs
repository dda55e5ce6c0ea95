//! The portable back end, on wgpu.
//!
//! It keeps to what WebGPU allows, so that what is tested on one platform is what runs on all.
//! `translate` gives shaders what WebGPU lacks, and `transfers` does that for copies. `interop` has the
//! workarounds for wgpu.
//!
//! # One submit
//!
//! 1. `queue.rs`: the scheduler calls `PortableQueue::submit`, which walks each run's commands.
//! 2. `dispatch.rs`, `transfers.rs` and `images.rs` encode each command into the `OpenBatch`. They
//!    submit it early when a staging buffer is full, or when it has too many passes.
//! 3. `batch.rs`: `OpenBatch::submit` writes the staged uploads, copies the staged downloads to a
//!    readback buffer, waits for the gate, and calls `wgpu::Queue::submit`.
//! 4. `retire.rs`: `SubmittedBatches::add` asks wgpu for a callback when the readback buffer is mapped
//!    or the work is done, and marks the batch's runs as submitted.
//!
//! # One retire
//!
//! 1. `retire.rs`: `SubmittedBatches::retire_oldest` polls the device until that callback has come. In
//!    a browser it polls once, and is called again later.
//! 2. `SubmittedBatches::retire` copies the downloads to each run's `ResultSink`, recycles the readback
//!    buffer, and finishes the runs that end in this batch.
//!
//! # Barriers
//!
//! This back end places none. wgpu tracks each buffer and texture, and places a barrier between two
//! uses that conflict. Commands are encoded in the order of their dependency levels.

mod batch;
mod device;
mod dispatch;
mod images;
mod interop;
#[cfg(test)]
mod interop_tests;
mod memory;
mod open;
mod pipeline;
mod queue;
mod retire;
mod transfers;
mod translate;

#[cfg(feature = "render")]
pub(super) use open::open_renderer_device;
pub(super) use open::{list_devices, open_standalone};

/// What wgpu is given for a shader, and what a browser is.
#[cfg(test)]
pub(crate) fn translated(source: &crate::shader::Module) -> Result<(naga::Module, String), String> {
    let module = translate::translate(source)?.module;
    translate::to_wgsl(&module).map(|text| (module, text))
}
