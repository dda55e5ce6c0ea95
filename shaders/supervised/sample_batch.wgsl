// Copies a minibatch out of a data set, in the order that `permutation.wgsl` gives.

#import rust::{GpuProgress, SampleParams}

const WORKGROUP = #{WORKGROUP}u;

var<immediate> params: SampleParams;

@group(0) @binding(0) var<storage> sample_inputs: array<#{INPUT_TYPE}>;
@group(0) @binding(1) var<storage> sample_targets: array<f32>;
@group(0) @binding(2) var<storage> count: u32;
@group(0) @binding(3) var<storage> seed: vec2u;
@group(0) @binding(4) var<storage> progress: GpuProgress;
@group(0) @binding(5) var<storage, read_write> inputs: array<PackedVec4>;
@group(0) @binding(6) var<storage, read_write> targets: array<vec4f>;

fn columns_of(vec4_index: u32) -> vec4u {
    return 4u * vec4_index + vec4u(0u, 1u, 2u, 3u);
}

// The last sample's last `vec4` may reach past the end of the buffer, here and in `load_target`.
@diagnostic(off, kompute.out_of_bounds)
fn load_input(sample: u32, vec4_index: u32, vec4s: u32) -> vec4f {
#ifdef BYTES
    return unpack4x8unorm(sample_inputs[sample * vec4s + vec4_index]);
#else ifdef VEC4_ROWS
    return unpack_vec4(sample_inputs[sample * vec4s + vec4_index]);
#else
    let at = sample * params.input_width + columns_of(vec4_index);
    let values = vec4f(sample_inputs[at.x], sample_inputs[at.y], sample_inputs[at.z], sample_inputs[at.w]);
    return select(vec4f(0.0), values, columns_of(vec4_index) < vec4u(params.input_width));
#endif
}

@diagnostic(off, kompute.out_of_bounds)
fn load_target(sample: u32, vec4_index: u32) -> vec4f {
#ifdef LABELS
    return vec4f(columns_of(vec4_index) == vec4u(u32(sample_targets[sample])));
#else
    let at = sample * params.target_width + columns_of(vec4_index);
    let values = vec4f(
        sample_targets[at.x], sample_targets[at.y], sample_targets[at.z], sample_targets[at.w],
    );
    return select(vec4f(0.0), values, columns_of(vec4_index) < vec4u(params.target_width));
#endif
}

@compute @workgroup_size(WORKGROUP)
fn sample_batch(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let index = id.y * groups.x * WORKGROUP + id.x;
    let row = index / params.invocations_per_row;
    let len = count;
    if row >= params.rows || len == 0u {
        return;
    }
    let sample = sample_at(row, params.rows, len, progress.steps + progress.skipped, seed);

    let vec4s = (vec2u(params.input_width, params.target_width) + 3u) / 4u;
    for (var at = index % params.invocations_per_row; at < vec4s.x; at += params.invocations_per_row) {
        inputs[row * vec4s.x + at] = pack_vec4(load_input(sample, at, vec4s.x));
    }
    for (var at = index % params.invocations_per_row; at < vec4s.y; at += params.invocations_per_row) {
        targets[row * vec4s.y + at] = load_target(sample, at);
    }
}
