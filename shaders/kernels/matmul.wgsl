// What the variants of the matrix product (GEMM) share. The template adds one variant, and an
// epilogue. The epilogue defines `bias_of(vec4_index)`, which is added to each row's sums, and
// `epilogue(sum, row, vec4_index, at)`, which gives the value to store at `product[at]`.
//
// Rows are padded with zeros to a multiple of 4, and the work is done in blocks of 4 by 4 numbers.
// A block is a `mat4x4f` whose columns are the matrix's rows, so the block product of `a` and `b`
// is written `b * a`. Rows past a tensor's end read as zero.

#import rust::GemmParams

var<immediate> params: GemmParams;

#ifdef TEXTURES
@group(0) @binding(0) var a: texture_storage_2d<rgba32float, read>;
@group(0) @binding(1) var b: texture_storage_2d<rgba32float, read>;
#else
@group(0) @binding(0) var<storage> a: array<vec4f>;
@group(0) @binding(1) var<storage> b: array<vec4f>;
#endif
@group(0) @binding(2) var<storage, read_write> product: array<PackedVec4>;

// The part of the product that a workgroup computes, in blocks.
struct Tile {
    row: u32,
    column: u32,
    first_depth: u32,
    end_depth: u32,
    split: u32,
}

fn tile_of(group: vec3u, groups: vec3u, side: u32) -> Tile {
    let index = group.y * groups.x + group.x;
    let across = (params.columns + 4u * side - 1u) / (4u * side);
    let down = (params.rows + 4u * side - 1u) / (4u * side);
    let split = index / (across * down);
    let first = params.first_depth + split * params.split_depth;
    let end = min(first + params.split_depth, params.end_depth);
    return Tile(index / across % down * side, index % across * side, first, end, split);
}

@diagnostic(off, kompute.out_of_bounds)
fn load_a(row: u32, vec4_index: u32) -> vec4f {
#ifdef TEXTURES
    return textureLoad(a, vec2u(vec4_index, row));
#else
    return a[params.a.offset + row * params.a.stride + vec4_index];
#endif
}

@diagnostic(off, kompute.out_of_bounds)
fn load_b(row: u32, vec4_index: u32) -> vec4f {
#ifdef TEXTURES
    return textureLoad(b, vec2u(vec4_index, row));
#else
    return b[params.b.offset + row * params.b.stride + vec4_index];
#endif
}

fn load_block_a(row: u32, vec4_index: u32) -> mat4x4f {
    let rows = 4u * row + vec4u(0u, 1u, 2u, 3u);
    return mat4x4f(
        load_a(rows.x, vec4_index),
        load_a(rows.y, vec4_index),
        load_a(rows.z, vec4_index),
        load_a(rows.w, vec4_index),
    );
}

fn load_block_b(row: u32, vec4_index: u32) -> mat4x4f {
    let rows = 4u * row + vec4u(0u, 1u, 2u, 3u);
    return mat4x4f(
        load_b(rows.x, vec4_index),
        load_b(rows.y, vec4_index),
        load_b(rows.z, vec4_index),
        load_b(rows.w, vec4_index),
    );
}

fn block_of_a(row: u32, depth: u32) -> mat4x4f {
#ifdef TRANSPOSE_A
    return transpose(load_block_a(depth, row));
#else
    return load_block_a(row, depth);
#endif
}

fn block_of_b(depth: u32, column: u32) -> mat4x4f {
#ifdef TRANSPOSE_B
    return transpose(load_block_b(column, depth));
#else
    return load_block_b(depth, column);
#endif
}

fn store(tile: Tile, row: u32, vec4_index: u32, sum: vec4f) {
    if row < params.rows && 4u * vec4_index < params.columns && tile.split < params.splits {
        let first = params.product.offset + tile.split * params.split_stride;
        let at = first + row * params.product.stride + vec4_index;
        product[at] = pack_vec4(epilogue(sum, row, vec4_index, at));
    }
}

fn sum_rows(block: mat4x4f) -> vec4f {
    return vec4f(1.0) * block;
}

fn store_row_sums(tile: Tile, row: u32, sums: vec4f) {
#ifdef ROW_SUMS
    if tile.column == 0u && 4u * row < params.rows && tile.split < params.splits {
        let at = params.bias_offset + tile.split * params.split_stride + row;
        product[at] = pack_vec4(epilogue(sums, 0u, 0u, at));
    }
#endif
}
