//! Runs naga's IR for a compute shader, and checks it as it goes. Use it through `bevy_kompute`.
//!
//! It is a crate of its own so that a debug build can optimise it alone.
//!
//! `lower` turns the IR into a flat list of operations on scalar registers. `machine` runs those for
//! all the invocations of a workgroup in step, as a GPU does, and parks the ones that a branch leaves
//! out. So a barrier is whole just when none is parked. `races` judges accesses by the barriers between
//! them, and not by the order in which they happened to run.

#![forbid(unsafe_code)]
#![expect(
    missing_debug_implementations,
    clippy::exhaustive_enums,
    clippy::exhaustive_structs,
    reason = "but for what `bevy_kompute::debug` offers, these types serve one exact version of that crate"
)]

mod code;
mod fault;
mod kernel;
mod lanes;
mod lower;
mod machine;
mod races;
mod scalar;
mod shape;
mod step;
mod texel;

pub use fault::{Failure, Fault, FaultKind, Invocation, Place};
pub use kernel::{Argument, Dispatch, Image, Kernel, Origin, Sampler, Settings, Watch};
pub use lanes::MAX_INVOCATIONS;
pub use step::{Step, Value};
pub use texel::Format;
