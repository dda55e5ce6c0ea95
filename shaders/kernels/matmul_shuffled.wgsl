// The matrix product for a software driver, where a load costs as much as dozens of products and
// shared memory is no faster. A workgroup is one subgroup. Each invocation loads one block of each
// matrix, and gets the other blocks of `a` from its neighbours' registers.

const LANES = #{LANES}u;

alias Column = array<mat4x4f, LANES>;

fn from_lane(block: mat4x4f, lane: u32) -> mat4x4f {
    return mat4x4f(
        subgroupShuffle(block[0], lane),
        subgroupShuffle(block[1], lane),
        subgroupShuffle(block[2], lane),
        subgroupShuffle(block[3], lane),
    );
}

// It is written out, because a loop would keep the sums in memory.
fn add_products(sums: ptr<function, Column>, of_a: mat4x4f, of_b: mat4x4f) {
    (*sums)[0] += of_b * from_lane(of_a, 0u);
    (*sums)[1] += of_b * from_lane(of_a, 1u);
    (*sums)[2] += of_b * from_lane(of_a, 2u);
    (*sums)[3] += of_b * from_lane(of_a, 3u);
#if LANES == 8
    (*sums)[4] += of_b * from_lane(of_a, 4u);
    (*sums)[5] += of_b * from_lane(of_a, 5u);
    (*sums)[6] += of_b * from_lane(of_a, 6u);
    (*sums)[7] += of_b * from_lane(of_a, 7u);
#endif
}

fn store_column(tile: Tile, row: u32, quad: u32, sums: Column) {
    var results = sums;
    for (var index = 0u; index < 4u * LANES && 4u * row + index < work.rows; index++) {
        store(tile, 4u * row + index, quad, results[index / 4u][index % 4u]);
    }
}

@compute @workgroup_size(LANES)
fn multiply(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(subgroup_invocation_id) lane: u32,
) {
    let tile = tile_of(group, groups, LANES);
    var sums: Column;
    var row_sums: vec4f;
    for (var depth = tile.first_depth; depth < tile.end_depth; depth++) {
        let of_a = block_of_a(tile.row + lane, depth);
        add_products(&sums, of_a, block_of_b(depth, tile.column + lane));
        row_sums += sum_rows(of_a);
    }
    store_column(tile, tile.row, tile.column + lane, sums);
    store_row_sums(tile, tile.row + lane, row_sums);
}
