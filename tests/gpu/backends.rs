//! The three back ends, side by side. `scripts/conformance` runs the other topics on each.

mod brought;
mod checker;
mod choice;
mod debugger;
mod demos;
mod language;
mod memory;
mod programs;
mod web;

use bevy::prelude::*;
use bevy_kompute::{Backend, DeviceOptions, Error, debug::*, prelude::*};

const BACKENDS: [Backend; 3] = [Backend::Vulkan, Backend::Portable, Backend::Cpu];

pub fn on(backend: Backend) -> Manager {
    Manager::with_options(&DeviceOptions::default().backend(backend)).unwrap()
}

fn interpreting(interpreter: Interpreter) -> Manager {
    Manager::with_options(&DeviceOptions::default().interpreter(interpreter)).unwrap()
}

/// Runs `code`, from line 2 of `test.wgsl`, over `len` zeros that it knows as `data`.
fn run(gpu: &Manager, len: usize, code: &str) -> bevy_kompute::Result<Vec<u32>> {
    let text = format!("@group(0) @binding(0) var<storage, read_write> data: array<u32>;\n{code}");
    let (kernel, data) =
        (gpu.algorithm(Source::wgsl(text).label("test.wgsl"))?, gpu.zeros::<u32>(len)?);
    gpu.sequence().dispatch(kernel.arg(&data))?.download(&data)?.eval()?;
    Ok(data.read()?.to_vec())
}

/// An entry point of this many invocations, on one line, with `i` and `lane`. `body` starts on the next.
fn main_of(size: u32, body: &str) -> String {
    format!(
        "@compute @workgroup_size({size}) fn main(@builtin(global_invocation_id) id: vec3u, \
         @builtin(local_invocation_index) lane: u32) {{ let i = id.x;\n{body}\n}}"
    )
}

#[track_caller]
fn fault_of<T>(outcome: bevy_kompute::Result<T>) -> Fault {
    match outcome {
        Err(Error::Kernel(fault)) => *fault,
        other => panic!("expected a fault, and got {:?}", other.err()),
    }
}

#[test]
fn random_programs_behave_as_if_in_order_on_the_other_back_ends() {
    for backend in [Backend::Portable, Backend::Cpu] {
        let mut app = crate::support::minimal_app(KomputePlugin::default().backend(backend));
        assert_eq!(crate::support::manager(&app).backend(), backend);
        (2000..2040).for_each(|seed| crate::ordering::play(&mut app, seed));
    }
}
