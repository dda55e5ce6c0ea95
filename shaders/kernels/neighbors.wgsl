// Visits the points of a `NeighborGrid` that lie in a position's cell and in the cells around it.

#define_import_path bevy_kompute::neighbors

// `GridHeader` in `grid.rs` has the fields before `words`. They are written out here, since a user's
// shader imports this module with no `Source::declare`.
struct NeighborGrid {
    corner: vec3f,
    cells_per_unit: f32,
    size: vec3u,
    // Where in `words` the points' indices begin, in order of cell.
    first_index: u32,
    // It begins with the number of points before each cell, and then the number of all points.
    words: array<u32>,
}

@group(3) @binding(0) var<storage, read> neighbor_grid: NeighborGrid;

// A walk through a box of cells. The points of a row of cells are consecutive, so it goes by rows.
struct Neighbors {
    // The point that `next_neighbor` last found.
    index: u32,
    // What is left of the current row, in the grid's words.
    cursor: u32,
    end: u32,
    // The y and z of the next row.
    row: vec2u,
    low: vec3u,
    high: vec3u,
}

fn grid_cell(position: vec3f) -> vec3u {
    // A driver may assume that floats are never NaN, so this tests the bits.
    let is_nan = (bitcast<vec3u>(position) & vec3u(0x7fffffffu)) > vec3u(0x7f800000u);
    let scaled = (position - neighbor_grid.corner) * neighbor_grid.cells_per_unit;
    let last = neighbor_grid.size - 1u;
    let cell = vec3u(clamp(scaled, vec3f(0.0), vec3f(last)));
    return select(min(cell, last), vec3u(0u), is_nan);
}

fn grid_cell_number(cell: vec3u) -> u32 {
    return (cell.z * neighbor_grid.size.y + cell.y) * neighbor_grid.size.x + cell.x;
}

fn neighbors_3d(position: vec3f) -> Neighbors {
    let cell = grid_cell(position);
    let low = max(cell, vec3u(1u)) - 1u;
    return Neighbors(0u, 0u, 0u, low.yz, low, min(cell + 1u, neighbor_grid.size - 1u));
}

fn neighbors_2d(position: vec2f) -> Neighbors {
    return neighbors_3d(vec3f(position, 0.0));
}

// Moves `index` to the next point, or returns false if all have been visited.
fn next_neighbor(near: ptr<function, Neighbors>) -> bool {
    while (*near).cursor >= (*near).end && (*near).row.y <= (*near).high.z {
        let row = (*near).row;
        let first = grid_cell_number(vec3u(0u, row));
        let indices = neighbor_grid.first_index;
        (*near).cursor = indices + neighbor_grid.words[first + (*near).low.x];
        (*near).end = indices + neighbor_grid.words[first + (*near).high.x + 1u];
        let next_layer = vec2u((*near).low.y, row.y + 1u);
        (*near).row = select(vec2u(row.x + 1u, row.y), next_layer, row.x == (*near).high.y);
    }
    if (*near).cursor >= (*near).end {
        return false;
    }
    (*near).index = neighbor_grid.words[(*near).cursor];
    (*near).cursor += 1u;
    return true;
}
