// The matrix product for a software driver, on `subgroup_product.wgsl`. Each invocation computes one
// column of the tile's blocks.

fn store_column(tile: Tile, row: u32, vec4_index: u32, sums: Column) {
    var results = sums;
    let bias = bias_of(vec4_index);
    for (var first = 4u * row; first < min(4u * (row + LANES), params.rows); first += 4u) {
        let block = pop_front(&results);
        store(tile, first, vec4_index, block[0] + bias);
        store(tile, first + 1u, vec4_index, block[1] + bias);
        store(tile, first + 2u, vec4_index, block[2] + bias);
        store(tile, first + 3u, vec4_index, block[3] + bias);
    }
}

@compute @workgroup_size(LANES)
fn matmul(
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
