//! WGSL's promise that shared memory starts as zero.

use bevy_kompute::{Result, prelude::*};

use crate::support::*;

/// Each workgroup counts the values that are not zero, and then leaves every one dirty. The last
/// invocation does both, so it reads what the others have zeroed.
const SURVEY: &str = "
override WIDTH: u32;
override HEIGHT: u32;
override LEN: u32;

struct Bin { hits: atomic<u32>, weights: array<vec2f, 3> }
struct Tally { total: atomic<i32>, bins: array<Bin, 70>, turn: mat2x2f, is_full: bool }
struct Ids { @builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32 }

var<workgroup> large: array<u32, LEN>;
var<workgroup> nested: array<array<array<u32, 3>, 5>, 7>;
var<workgroup> tally: Tally;
var<workgroup> scalar: u32;

@group(0) @binding(0) var<storage, read_write> found: array<u32>;

fn survey() -> vec4u {
    var dirty = vec4u();
    for (var i = 0u; i < LEN; i++) {
        dirty.x += u32(large[i] != 0u);
        large[i] = ~i;
    }
    for (var i = 0u; i < 105u; i++) {
        let word = &nested[i / 15u][i / 3u % 5u][i % 3u];
        dirty.y += u32(*word != 0u);
        *word = ~i;
    }
    for (var i = 0u; i < 70u; i++) {
        dirty.z += u32(atomicExchange(&tally.bins[i].hits, ~i) != 0u);
        for (var j = 0u; j < 3u; j++) {
            dirty.z += u32(any(tally.bins[i].weights[j] != vec2f()));
            tally.bins[i].weights[j] = vec2f(1.0);
        }
    }
    dirty.z += u32(atomicExchange(&tally.total, -1) != 0) + u32(tally.is_full);
    dirty.z += u32(any(vec4f(tally.turn[0], tally.turn[1]) != vec4f()));
    tally.turn = mat2x2f(1.0, 2.0, 3.0, 4.0);
    tally.is_full = true;
    dirty.w = u32(scalar != 0u);
    scalar = 1u;
    return dirty;
}

fn report(group: u32, is_last: bool) {
    for (var turn = 0u; turn < 2u; turn++) {
        if is_last {
            let dirty = survey();
            for (var i = 0u; i < 4u; i++) { found[group * 8u + turn * 4u + i] = dirty[i]; }
        }
        workgroupBarrier();
    }
}

@compute @workgroup_size(WIDTH, HEIGHT)
fn no_index(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_id) id: vec3u) {
    report(group.x, all(id.xy + 1u == vec2u(WIDTH, HEIGHT)));
}

@compute @workgroup_size(WIDTH, HEIGHT)
fn own_index(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    report(group.x, lane + 1u == WIDTH * HEIGHT);
}

@compute @workgroup_size(WIDTH, HEIGHT)
fn index_in_struct(@builtin(num_workgroups) groups: vec3u, ids: Ids) {
    report(ids.group.x, ids.lane + 1u == WIDTH * HEIGHT);
}
";

#[test]
fn shared_memory_starts_as_zero_after_other_workgroups_dirty_it() -> Result<()> {
    const GROUPS: usize = 32;
    const LEN: u32 = 1801;
    // The second survey of each workgroup shows that the first leaves everything dirty.
    let expected = [0, 0, 0, 0, LEN, 7 * 5 * 3, 70 * 4 + 3, 1].repeat(GROUPS);
    let gpu = gpu();
    for entry in ["no_index", "own_index", "index_in_struct"] {
        for (width, height) in [(1, 1), (3, 2), (64, 1)] {
            let source = Source::wgsl(SURVEY).entry_point(entry).constant("LEN", LEN);
            let survey =
                gpu.algorithm(source.constant("WIDTH", width).constant("HEIGHT", height))?;
            let found = gpu.tensor(&[u32::MAX; GROUPS * 8])?;
            let run = || survey.arg(&found).groups([GROUPS as u32, 1, 1]);
            gpu.sequence().dispatch(run())?.dispatch(run())?.eval()?;
            assert_eq!(fetch(&gpu, &found), expected, "{entry}, {width}x{height}");
        }
    }
    Ok(())
}

#[test]
fn shared_struct_with_millions_of_members_is_refused() {
    let doubled = |level| format!("struct S{} {{ a: S{level}, b: S{level} }}", level + 1);
    let structs: String = (0..24).map(doubled).collect();
    let declarations = format!("struct S0 {{ a: u32 }} {structs} var<workgroup> tree: S24;");
    let source = kernel(&declarations, &format!("tree{} = i;", ".a".repeat(25)));
    refused(source.to_spirv(), &["MAX_TYPE_MEMBERS"]);
}
