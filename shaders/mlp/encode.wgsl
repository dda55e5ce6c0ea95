// Encodes a batch, with an invocation for each `vec4` of features. The template adds an encoding.

#import rust::EncodeParams

const WORKGROUP = 64u;

var<immediate> params: EncodeParams;

@group(0) @binding(0) var<storage> inputs: array<f32>;
@group(0) @binding(1) var<storage> parameters: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> features: array<vec4f>;

var<private> row: u32;

fn input_at(index: u32) -> f32 {
    return inputs[row * params.input_stride + index];
}

fn parameter_quad(index: u32) -> vec4f {
    return parameters[index];
}

fn index_of(id: vec3u, groups: vec3u) -> u32 {
    return id.y * groups.x * WORKGROUP + id.x;
}

@compute @workgroup_size(WORKGROUP)
fn encode(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let index = index_of(id, groups);
    row = index / params.feature_vec4s;
    if row < params.rows {
        features[index] = encoded_quad(index % params.feature_vec4s);
    }
}
