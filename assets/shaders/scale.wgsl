// Multiplies each input by a push constant. It is here to try `run_kernel` with.

@group(0) @binding(0) var<storage, read> input: array<f32>;
@group(0) @binding(1) var<storage, read_write> output: array<f32>;
var<immediate> factor: f32;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3u) {
    if id.x < arrayLength(&input) {
        output[id.x] = input[id.x] * factor;
    }
}
