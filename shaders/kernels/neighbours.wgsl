// Visits the points of a `NeighbourGrid` that lie in a position's cell and in the cells around it.

#define_import_path bevy_kompute::neighbours

struct NeighbourGrid {
    corner: vec3f,
    cells_per_unit: f32,
    size: vec3u,
    // Where in `words` the points' indices begin, in order of cell.
    first_index: u32,
    // It begins with the number of points before each cell, and then the number of all points.
    words: array<u32>,
}

@group(3) @binding(0) var<storage, read> neighbour_grid: NeighbourGrid;

// A walk through a box of cells. The points of a row of cells are consecutive, so it goes by rows.
struct Neighbours {
    // The point that `next_neighbour` last found.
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
    // A driver may assume that floats are never NaN, so only the bits can tell.
    let is_nan = (bitcast<vec3u>(position) & vec3u(0x7fffffffu)) > vec3u(0x7f800000u);
    let scaled = (position - neighbour_grid.corner) * neighbour_grid.cells_per_unit;
    let last = neighbour_grid.size - 1u;
    let cell = vec3u(clamp(scaled, vec3f(0.0), vec3f(last)));
    return select(min(cell, last), vec3u(0u), is_nan);
}

fn grid_cell_number(cell: vec3u) -> u32 {
    return (cell.z * neighbour_grid.size.y + cell.y) * neighbour_grid.size.x + cell.x;
}

fn neighbours_3d(position: vec3f) -> Neighbours {
    let cell = grid_cell(position);
    let low = max(cell, vec3u(1u)) - 1u;
    return Neighbours(0u, 0u, 0u, low.yz, low, min(cell + 1u, neighbour_grid.size - 1u));
}

fn neighbours_2d(position: vec2f) -> Neighbours {
    return neighbours_3d(vec3f(position, 0.0));
}

// Moves `index` to the next point, or returns false if all have been visited.
fn next_neighbour(near: ptr<function, Neighbours>) -> bool {
    while (*near).cursor >= (*near).end && (*near).row.y <= (*near).high.z {
        let row = (*near).row;
        let first = grid_cell_number(vec3u(0u, row));
        let indices = neighbour_grid.first_index;
        (*near).cursor = indices + neighbour_grid.words[first + (*near).low.x];
        (*near).end = indices + neighbour_grid.words[first + (*near).high.x + 1u];
        let next_layer = vec2u((*near).low.y, row.y + 1u);
        (*near).row = select(vec2u(row.x + 1u, row.y), next_layer, row.x == (*near).high.y);
    }
    if (*near).cursor >= (*near).end {
        return false;
    }
    (*near).index = neighbour_grid.words[(*near).cursor];
    (*near).cursor += 1u;
    return true;
}
