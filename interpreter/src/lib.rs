//! Interprets a compute shader in naga's IR, and checks it for bugs as it runs. Use it through
//! `bevy_kompute`. It is a crate of its own so that a debug build can optimise it alone.
//!
//! [`Kernel`] (`kernel.rs`) takes a shader through these steps:
//!
//! 1. `shape.rs` flattens each of the module's types to a tree of scalars.
//! 2. `lower.rs` lowers the IR to a flat list of operations on scalar registers (`code.rs`). The
//!    arithmetic is in `scalar.rs`. These two steps run once for each kernel.
//! 3. `machine.rs` runs a [`Dispatch`] (`dispatch.rs`), one workgroup at a time. All invocations
//!    of a workgroup run in lockstep under an execution mask (`lanes.rs`), as in SIMT hardware. A
//!    barrier is therefore divergent exactly when some invocation is masked off.
//! 4. `machine/memory.rs` and `machine/images.rs` check the bounds of each access, and pass it to
//!    the race detector in `races.rs`. That compares accesses by the barriers between them, and not
//!    by the order in which they happened to run.
//! 5. `machine/reports.rs` turns the first bug into a [`Fault`] (`fault.rs`), which ends the run.
//! 6. After each line that a [`Watch`] covers (`settings.rs`), the machine calls the debugger with a
//!    [`Step`] (`step.rs`).

#![forbid(unsafe_code)]
#![expect(
    missing_debug_implementations,
    clippy::exhaustive_enums,
    clippy::exhaustive_structs,
    reason = "apart from what `bevy_kompute::debug` exports, these types serve one exact version of that crate"
)]

mod code;
mod dispatch;
mod fault;
mod kernel;
mod lanes;
mod lower;
mod machine;
mod origin;
mod races;
mod scalar;
mod settings;
mod shape;
mod step;
mod texel;

pub use dispatch::{Argument, Dispatch, Image, Sampler};
pub use fault::{Failure, Fault, FaultKind, Invocation, Place};
pub use kernel::Kernel;
pub use lanes::MAX_INVOCATIONS;
pub use origin::Origin;
pub use settings::{Settings, Watch};
pub use step::{Step, Value};
pub use texel::Format;
