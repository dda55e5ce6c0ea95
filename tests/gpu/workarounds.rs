//! Tests the workarounds that the `interop` modules list, where that takes an app or the public API.
//!
//! This file has those that the portable back end applies on every graphics API.

mod bevy_facts;
mod versions;

use bevy::prelude::*;
use bevy_kompute::{Backend, DeviceOptions, prelude::*};

use crate::support::*;

#[test]
fn each_dispatch_reads_its_own_number_of_workgroups() -> Result {
    let gpu = gpu();
    for (argument, all) in [("@builtin(num_workgroups) all: vec3u", "all"), ("ids: Ids", "ids.all")]
    {
        let note = gpu.algorithm(Source::wgsl(format!(
            "struct Ids {{ @builtin(workgroup_id) own: vec3u, @builtin(num_workgroups) all: vec3u }}
             @group(0) @binding(0) var<storage, read_write> found: array<atomic<u32>>;
             @compute @workgroup_size(1) fn main({argument}) {{
                 for (var axis = 0; axis < 3; axis++) {{ atomicMax(&found[axis], {all}[axis]); }}
             }}"
        )))?;
        let found = [gpu.zeros::<u32>(3)?, gpu.zeros(3)?, gpu.zeros(3)?];
        let counts = gpu.tensor(&[2_u32, 3, 1])?;
        gpu.sequence()
            .dispatch(note.arg(&found[0]).indirect(&counts))?
            .dispatch(note.arg(&found[1]).over([4, 1, 5]))?
            .dispatch(step(&gpu).arg(&counts).push(1_u32))?
            .dispatch(note.arg(&found[2]).indirect(&counts))?
            .eval()?;
        assert_eq!(found.map(|it| fetch(&gpu, &it)), [[2, 3, 1], [4, 1, 5], [7, 10, 4]]);
    }
    Ok(())
}

#[test]
fn a_thousand_passes_are_spread_over_batches_that_metal_can_hold() -> Result {
    let gpu = Manager::with_options(&DeviceOptions::default().backend(Backend::Portable))?;
    let (values, copy, add) = (gpu.zeros::<u32>(1)?, gpu.zeros::<u32>(1)?, increment(&gpu));
    let (bytes, mut sequence) = (gpu.zeros::<u8>(8 * 200)?, gpu.sequence());
    // A copy ends a pass.
    for _ in 0..600 {
        sequence.dispatch(add.arg(&values))?.copy(&values, &copy)?;
    }
    // So does each end of an upload that is inside a word.
    for index in 0..200 {
        sequence.fill(&bytes.view(8 * index + 1..8 * index + 7)?, index as u8)?;
    }
    sequence.eval()?;
    assert!(gpu.stats().submits >= 4, "{:?}", gpu.stats());
    assert_eq!(fetch(&gpu, &copy), [600]);
    assert!(fetch(&gpu, &bytes).into_iter().eq((0..200).flat_map(|i| [0, i, i, i, i, i, i, 0])));
    Ok(())
}
