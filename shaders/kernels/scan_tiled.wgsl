// Prefix sums for a GPU. A workgroup takes a tile, and neighboring invocations touch neighboring
// memory. `add_up` gives each tile's total, and `scan` starts each tile from the sum of those before.

#import bevy_kompute::common::{Invocation, WORKGROUP, group_index}
#import bevy_kompute::workgroup_scan::scan_workgroup

alias Number = #{NUMBER};
const RUN = #{RUN}u;
const TILE = WORKGROUP * RUN;

struct Settings {
    len: u32,
    is_inclusive: u32,
}

var<immediate> settings: Settings;
@group(0) @binding(0) var<storage, read> input: array<Number>;
@group(0) @binding(1) var<storage, read_write> output: array<Number>;
// For each tile, the sum up to its end. The last tile's is not read.
@group(0) @binding(2) var<storage, read> carries: array<Number>;

var<workgroup> tile: array<Number, TILE>;

// Past the end, the input reads as zero.
@diagnostic(off, kompute.out_of_bounds)
fn term(index: u32) -> Number {
#ifdef FLAGS
    return min(input[index], 1u);
#else
    return input[index];
#endif
}

@compute @workgroup_size(WORKGROUP)
fn add_up(invocation: Invocation) {
    let group = group_index(invocation);
    var sum = Number(0);
    for (var step = 0u; step < RUN; step++) {
        sum += term(group * TILE + step * WORKGROUP + invocation.lane);
    }
    let total = scan_workgroup(invocation.lane, sum).total;
    if invocation.lane == 0u && group < arrayLength(&output) {
        output[group] = total;
    }
}

@compute @workgroup_size(WORKGROUP)
fn scan(invocation: Invocation) {
    let group = group_index(invocation);
    let lane = invocation.lane;
    for (var step = 0u; step < RUN; step++) {
        let slot = step * WORKGROUP + lane;
        tile[slot] = term(group * TILE + slot);
    }
    workgroupBarrier();

    var own = Number(0);
    for (var step = 0u; step < RUN; step++) {
        own += tile[lane * RUN + step];
    }
    var sum = scan_workgroup(lane, own).before;
    for (var step = 0u; step < RUN; step++) {
        let slot = lane * RUN + step;
        let next = sum + tile[slot];
        tile[slot] = select(sum, next, settings.is_inclusive != 0u);
        sum = next;
    }
    workgroupBarrier();

    var carry = Number(0);
    if group > 0u && group <= arrayLength(&carries) {
        carry = carries[group - 1u];
    }
    for (var step = 0u; step < RUN; step++) {
        let slot = step * WORKGROUP + lane;
        if group * TILE + slot < settings.len {
            output[group * TILE + slot] = carry + tile[slot];
        }
    }
}
