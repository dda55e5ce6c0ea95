// What the variants of the matrix product share. It is joined with one of them, and with a file
// that has the last word on the sums. That file defines `bias_of(quad)`, which is added to a column,
// and `finish(sum, row, quad, at)`, which gives what is stored.
//
// Rows are padded with zeros to whole quads of four numbers, and the work is done in blocks of four
// rows by one quad. A block is a `mat4x4f` whose columns are those rows, so the block product of
// `a` and `b` is written `b * a`. Rows past a tensor's end read as zero.

struct Placement {
    first_quad: u32,
    quads_a_row: u32,
}

struct Task {
    a: Placement,
    b: Placement,
    product: Placement,
    rows: u32,
    columns: u32,
    // The blocks of the inner dimension. Each part takes `depth_a_part` of them, and writes a
    // product of its own, `quads_a_part` after the last.
    first_depth: u32,
    end_depth: u32,
    depth_a_part: u32,
    quads_a_part: u32,
    parts: u32,
    // Where the biases are read, or the sums of the rows of `a` are written.
    extra_quad: u32,
}

var<immediate> work: Task;

#ifdef TEXTURES
@group(0) @binding(0) var a: texture_storage_2d<rgba32float, read>;
@group(0) @binding(1) var b: texture_storage_2d<rgba32float, read>;
#else
@group(0) @binding(0) var<storage> a: array<vec4f>;
@group(0) @binding(1) var<storage> b: array<vec4f>;
#endif
@group(0) @binding(2) var<storage, read_write> product: array<Stored>;

// A workgroup's share, in blocks.
struct Tile {
    row: u32,
    column: u32,
    first_depth: u32,
    end_depth: u32,
    part: u32,
}

fn tile_of(group: vec3u, groups: vec3u, side: u32) -> Tile {
    let index = group.y * groups.x + group.x;
    let across = (work.columns + 4u * side - 1u) / (4u * side);
    let down = (work.rows + 4u * side - 1u) / (4u * side);
    let part = index / (across * down);
    let first = work.first_depth + part * work.depth_a_part;
    let end = min(first + work.depth_a_part, work.end_depth);
    return Tile(index / across % down * side, index % across * side, first, end, part);
}

@diagnostic(off, kompute.out_of_bounds)
fn quad_of_a(row: u32, quad: u32) -> vec4f {
#ifdef TEXTURES
    return textureLoad(a, vec2u(quad, row));
#else
    return a[work.a.first_quad + row * work.a.quads_a_row + quad];
#endif
}

@diagnostic(off, kompute.out_of_bounds)
fn quad_of_b(row: u32, quad: u32) -> vec4f {
#ifdef TEXTURES
    return textureLoad(b, vec2u(quad, row));
#else
    return b[work.b.first_quad + row * work.b.quads_a_row + quad];
#endif
}

fn stored_in_a(row: u32, quad: u32) -> mat4x4f {
    let rows = 4u * row + vec4u(0u, 1u, 2u, 3u);
    return mat4x4f(
        quad_of_a(rows.x, quad),
        quad_of_a(rows.y, quad),
        quad_of_a(rows.z, quad),
        quad_of_a(rows.w, quad),
    );
}

fn stored_in_b(row: u32, quad: u32) -> mat4x4f {
    let rows = 4u * row + vec4u(0u, 1u, 2u, 3u);
    return mat4x4f(
        quad_of_b(rows.x, quad),
        quad_of_b(rows.y, quad),
        quad_of_b(rows.z, quad),
        quad_of_b(rows.w, quad),
    );
}

fn block_of_a(row: u32, depth: u32) -> mat4x4f {
#ifdef TRANSPOSE_A
    return transpose(stored_in_a(depth, row));
#else
    return stored_in_a(row, depth);
#endif
}

fn block_of_b(depth: u32, column: u32) -> mat4x4f {
#ifdef TRANSPOSE_B
    return transpose(stored_in_b(column, depth));
#else
    return stored_in_b(depth, column);
#endif
}

fn store(tile: Tile, row: u32, quad: u32, sum: vec4f) {
    if row < work.rows && 4u * quad < work.columns && tile.part < work.parts {
        let first = work.product.first_quad + tile.part * work.quads_a_part;
        let at = first + row * work.product.quads_a_row + quad;
        product[at] = stored_as(finish(sum, row, quad, at));
    }
}

fn sum_rows(block: mat4x4f) -> vec4f {
    return vec4f(1.0) * block;
}

fn store_row_sums(tile: Tile, row: u32, sums: vec4f) {
#ifdef ROW_SUMS
    if tile.column == 0u && 4u * row < work.rows && tile.part < work.parts {
        let at = work.extra_quad + tile.part * work.quads_a_part + row;
        product[at] = stored_as(finish(sums, 0u, 0u, at));
    }
#endif
}
