// Prefix sums for a GPU, by reduce-then-scan. Each workgroup takes a tile, with coalesced loads and
// stores. `scan_totals` gives each tile's total, and `scan` starts each tile from the sum of those
// before it. The template adds `workgroup_scan.wgsl`.

#import rust::ScanParams

alias Number = #{NUMBER};
const TILE = WORKGROUP * ITEMS;

var<immediate> params: ScanParams;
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
fn scan_totals(invocation: Invocation) {
    let group = group_index(invocation);
    var sum = Number(0);
    for (var step = 0u; step < ITEMS; step++) {
        sum += term(group * TILE + step * WORKGROUP + invocation.local_id);
    }
    let total = scan_workgroup(invocation.local_id, sum).total;
    if invocation.local_id == 0u && group < arrayLength(&output) {
        output[group] = total;
    }
}

@compute @workgroup_size(WORKGROUP)
fn scan(invocation: Invocation) {
    let group = group_index(invocation);
    let local_id = invocation.local_id;
    for (var step = 0u; step < ITEMS; step++) {
        let slot = step * WORKGROUP + local_id;
        tile[slot] = term(group * TILE + slot);
    }
    workgroupBarrier();

    var own = Number(0);
    for (var step = 0u; step < ITEMS; step++) {
        own += tile[local_id * ITEMS + step];
    }
    var sum = scan_workgroup(local_id, own).before;
    for (var step = 0u; step < ITEMS; step++) {
        let slot = local_id * ITEMS + step;
        let next = sum + tile[slot];
        tile[slot] = select(sum, next, params.is_inclusive != 0u);
        sum = next;
    }
    workgroupBarrier();

    var carry = Number(0);
    if group > 0u && group <= arrayLength(&carries) {
        carry = carries[group - 1u];
    }
    for (var step = 0u; step < ITEMS; step++) {
        let slot = step * WORKGROUP + local_id;
        if group * TILE + slot < params.len {
            output[group * TILE + slot] = carry + tile[slot];
        }
    }
}
