// Pairs each point's index with its cell, ready to be sorted.

#import bevy_kompute::common::{Invocation, WORKGROUP, global_index}
#import bevy_kompute::neighbors::{grid_cell, grid_cell_number}

// The stride and offset are in floats.
struct Settings {
    stride: u32,
    offset: u32,
    dimensions: u32,
}

var<immediate> settings: Settings;
@group(0) @binding(0) var<storage, read> points: array<f32>;
@group(0) @binding(1) var<storage, read_write> cells: array<u32>;
@group(0) @binding(2) var<storage, read_write> indices: array<u32>;

@compute @workgroup_size(WORKGROUP)
fn assign(invocation: Invocation) {
    let index = global_index(invocation);
    if index >= arrayLength(&cells) {
        return;
    }
    let first = index * settings.stride + settings.offset;
    var position = vec3f(points[first], points[first + 1u], 0.0);
    if settings.dimensions == 3u {
        position.z = points[first + 2u];
    }
    cells[index] = grid_cell_number(grid_cell(position));
    indices[index] = index;
}
