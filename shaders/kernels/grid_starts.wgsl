// Finds how many points come before each cell. A binary search takes the same few steps however
// crowded or empty the cells are.

#import bevy_kompute::common::{Invocation, WORKGROUP, global_index}

struct Settings {
    points: u32,
    header_words: u32,
}

var<immediate> settings: Settings;
// Each point's cell, in ascending order.
@group(0) @binding(0) var<storage, read> cells: array<u32>;
// The grid up to the end of its starts.
@group(0) @binding(1) var<storage, read_write> grid: array<u32>;

@compute @workgroup_size(WORKGROUP)
fn find_starts(invocation: Invocation) {
    let cell = global_index(invocation);
    if settings.header_words + cell >= arrayLength(&grid) {
        return;
    }
    var low = 0u;
    var high = settings.points;
    while low < high {
        let middle = (low + high) / 2u;
        if cells[middle] < cell {
            low = middle + 1u;
        } else {
            high = middle;
        }
    }
    grid[settings.header_words + cell] = low;
}
