// The matrix product for a GPU. A workgroup passes strips of both matrices through shared memory,
// and each invocation keeps 8 by 8 sums in registers.

// The side of a tile, and the depth and size of a strip, all in blocks. Each invocation loads one
// block of each strip.
const SIDE = #{TILE}u / 4u;
const HALF = SIDE / 2u;
const STRIP = #{WORKGROUP}u;
const DEPTH = STRIP / SIDE;

// A block's four rows lie a strip apart, so that neighboring invocations use neighboring banks.
var<workgroup> strip_of_a: array<vec4f, 4u * STRIP>;
var<workgroup> strip_of_b: array<vec4f, 4u * STRIP>;

fn shared_a(at: u32) -> mat4x4f {
    return mat4x4f(
        strip_of_a[at],
        strip_of_a[at + STRIP],
        strip_of_a[at + 2u * STRIP],
        strip_of_a[at + 3u * STRIP],
    );
}

fn shared_b(at: u32) -> mat4x4f {
    return mat4x4f(
        strip_of_b[at],
        strip_of_b[at + STRIP],
        strip_of_b[at + 2u * STRIP],
        strip_of_b[at + 3u * STRIP],
    );
}

fn store_shared(at: u32, of_a: mat4x4f, of_b: mat4x4f) {
    strip_of_a[at] = of_a[0];
    strip_of_a[at + STRIP] = of_a[1];
    strip_of_a[at + 2u * STRIP] = of_a[2];
    strip_of_a[at + 3u * STRIP] = of_a[3];
    strip_of_b[at] = of_b[0];
    strip_of_b[at + STRIP] = of_b[1];
    strip_of_b[at + 2u * STRIP] = of_b[2];
    strip_of_b[at + 3u * STRIP] = of_b[3];
}

@compute @workgroup_size(STRIP)
fn matmul(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local_id: u32,
) {
    let tile = tile_of(group, groups, SIDE);
    let down = local_id / HALF;
    let across = local_id % HALF;
    var sums: array<mat4x4f, 4>;
    var row_sums: array<vec4f, 2>;
    for (var first = tile.first_depth; first < tile.end_depth; first += DEPTH) {
        let depth = first + local_id / SIDE;
        if depth < tile.end_depth {
            let slot = local_id % SIDE;
            store_shared(local_id, block_of_a(tile.row + slot, depth), block_of_b(depth, tile.column + slot));
        }
        workgroupBarrier();
        for (var step = 0u; step < min(DEPTH, tile.end_depth - first); step++) {
            let upper = shared_a(step * SIDE + down);
            let lower = shared_a(step * SIDE + down + HALF);
            let left = shared_b(step * SIDE + across);
            let right = shared_b(step * SIDE + across + HALF);
            sums[0] += left * upper;
            sums[1] += right * upper;
            sums[2] += left * lower;
            sums[3] += right * lower;
            row_sums[0] += sum_rows(upper);
            row_sums[1] += sum_rows(lower);
        }
        workgroupBarrier();
    }
    // Indexing a copy leaves the sums themselves free to stay in registers.
    var results = array(sums[0], sums[1], sums[2], sums[3]);
    for (var index = 0u; index < 16u; index++) {
        let block = index / 4u;
        let row = 4u * (tile.row + down + block / 2u * HALF) + index % 4u;
        let vec4_index = tile.column + across + block % 2u * HALF;
        store(tile, row, vec4_index, results[block][index % 4u] + bias_of(vec4_index));
    }
    if across == 0u {
        store_row_sums(tile, tile.row + down, row_sums[0]);
        store_row_sums(tile, tile.row + down + HALF, row_sums[1]);
    }
}
