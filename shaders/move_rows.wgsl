// Copies rows of any type between arrays, one word in each invocation.

// Each move is a row of `source`, and the row of `destination` that it goes to.
@group(0) @binding(0) var<storage, read> moves: array<vec2u>;
@group(0) @binding(1) var<storage, read> source: array<u32>;
@group(0) @binding(2) var<storage, read_write> destination: array<u32>;
var<immediate> row_words: u32;

const WORKGROUP = 128u;

// The workgroups are laid out in rows, because one axis holds too few for a long array.
@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let i = id.y * groups.x * WORKGROUP + id.x;
    if i / row_words < arrayLength(&moves) {
        let starts = moves[i / row_words] * row_words;
        destination[starts.y + i % row_words] = source[starts.x + i % row_words];
    }
}
