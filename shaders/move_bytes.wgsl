// Copies bytes that start or end inside a word, which wgpu's copies cannot. Each invocation fills one
// word of the destination.

struct Move {
    source_start: u32,
    destination_start: u32,
    len: u32,
}

var<immediate> bytes: Move;
@group(0) @binding(0) var<storage, read> source: array<u32>;
@group(0) @binding(1) var<storage, read_write> destination: array<u32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    for (var place = 0u; place < 4u; place++) {
        // Before the start it wraps round, and so is past the length too.
        let index = 4u * id.x + place - bytes.destination_start;
        if index < bytes.len {
            let at = bytes.source_start + index;
            let byte = source[at / 4u] >> (at % 4u * 8u);
            destination[id.x] = insertBits(destination[id.x], byte, place * 8u, 8u);
        }
    }
}
