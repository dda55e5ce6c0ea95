// Finds how many points come before each cell. A binary search takes the same few steps however
// crowded or empty the cells are.

const HEADER_WORDS = #{HEADER_WORDS}u;

var<immediate> points: u32;
// Each point's cell, in ascending order.
@group(0) @binding(0) var<storage, read> cells: array<u32>;
// The grid's header, and then the start of each cell.
@group(0) @binding(1) var<storage, read_write> grid: array<u32>;

@compute @workgroup_size(WORKGROUP)
fn grid_starts(invocation: Invocation) {
    let cell = global_index(invocation);
    if HEADER_WORDS + cell >= arrayLength(&grid) {
        return;
    }
    var low = 0u;
    var high = points;
    while low < high {
        let middle = (low + high) / 2u;
        if cells[middle] < cell {
            low = middle + 1u;
        } else {
            high = middle;
        }
    }
    grid[HEADER_WORDS + cell] = low;
}
