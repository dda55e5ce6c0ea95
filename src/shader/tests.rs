//! Tests of the whole layer, from a `Source` to its interface or its error.

mod allocations;
mod bad_input;
mod constants;
mod declare;
pub(crate) mod drivers;
mod files;
#[cfg(feature = "glsl")]
mod glsl;
mod interop;
mod layouts;
mod naga_bugs;
mod pushes;
mod spirv;
mod wgsl;

use std::{
    io::Write,
    process::{Command, Stdio},
};

use super::{Access, Binding, Interface, Module, Source, compile};
use crate::error::Error;

const MAIN: &str = "@compute @workgroup_size(1) fn main()";

/// Compiles, and has Khronos's validator check the result.
#[track_caller]
fn built(source: Source) -> Module {
    let module = compile(&source).unwrap();
    let environment = if module.interface.version > (1, 3) { "vulkan1.3" } else { "vulkan1.1" };
    let mut command = Command::new("spirv-val");
    command.args(["--target-env", environment, "-"]).stdin(Stdio::piped()).stderr(Stdio::piped());
    let mut validator = command.spawn().expect("these tests need `spirv-val`, from SPIRV-Tools");
    validator.stdin.take().unwrap().write_all(bytemuck::cast_slice(&module.words)).unwrap();
    let verdict = validator.wait_with_output().unwrap();
    assert!(verdict.status.success(), "{}", String::from_utf8_lossy(&verdict.stderr));
    module
}

#[track_caller]
fn interface(source: Source) -> Interface {
    built(source).interface
}

#[track_caller]
fn refusal(source: Source) -> Error {
    compile(&source).map(|module| module.label).unwrap_err()
}

#[track_caller]
fn assert_says(error: Error, parts: &[&str]) {
    let message = error.to_string();
    for part in parts {
        assert!(message.contains(part), "no `{part}` in: {message}");
    }
}

fn names(interface: &Interface) -> Vec<&str> {
    interface.bindings.iter().map(Binding::name).collect()
}

/// `None` for a binding that is not used.
fn accesses(interface: &Interface) -> Vec<Option<Access>> {
    interface.bindings.iter().map(|binding| binding.is_used().then(|| binding.access())).collect()
}
