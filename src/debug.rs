//! The checker and the debugger of the CPU back end, which needs no GPU.
//!
//! ```
//! use bevy_kompute::{DeviceOptions, Error, debug::*, prelude::*};
//!
//! let interpreter = Interpreter::default().trace([1, 0, 0], |step| println!("{step}"));
//! let gpu = Manager::with_options(&DeviceOptions::default().interpreter(interpreter))?;
//! let count = gpu.algorithm(Source::wgsl(
//!     "@group(0) @binding(0) var<storage, read_write> total: u32;
//!      @compute @workgroup_size(2) fn main() { total += 1u; }",
//! ))?;
//! let outcome = gpu.sequence().dispatch(count.arg(&gpu.zeros::<u32>(1)?))?.eval();
//! assert!(matches!(outcome, Err(Error::Kernel(fault)) if fault.kind == FaultKind::Race));
//! # Ok::<(), Error>(())
//! ```

pub use bevy_kompute_interpreter::{Fault, FaultKind, Invocation, Place, Step, Value};

pub use crate::backend::cpu::Interpreter;
