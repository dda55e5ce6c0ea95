// Pairs each point's index with its cell, ready to be sorted.

#import bevy_kompute::neighbors::{grid_cell, grid_cell_number}
#import rust::GridCellsParams

var<immediate> params: GridCellsParams;
@group(0) @binding(0) var<storage, read> points: array<f32>;
@group(0) @binding(1) var<storage, read_write> cells: array<u32>;
@group(0) @binding(2) var<storage, read_write> indices: array<u32>;

@compute @workgroup_size(WORKGROUP)
fn grid_cells(invocation: Invocation) {
    let index = global_index(invocation);
    if index >= arrayLength(&cells) {
        return;
    }
    let first = index * params.stride + params.offset;
    var position = vec3f(points[first], points[first + 1u], 0.0);
    if params.dimensions == 3u {
        position.z = points[first + 2u];
    }
    cells[index] = grid_cell_number(grid_cell(position));
    indices[index] = index;
}
