// Encodes a batch, with an invocation for each quad of features.

struct Batch {
    rows: u32,
    input_stride: u32,
    feature_quads: u32,
}

var<immediate> batch: Batch;

@group(0) @binding(0) var<storage> inputs: array<f32>;
@group(0) @binding(1) var<storage> parameters: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> features: array<vec4f>;

var<private> row: u32;

fn input_at(index: u32) -> f32 {
    return inputs[row * batch.input_stride + index];
}

fn parameter_quad(index: u32) -> vec4f {
    return parameters[index];
}

fn index_of(id: vec3u, groups: vec3u) -> u32 {
    return id.y * groups.x * 64u + id.x;
}

@compute @workgroup_size(64)
fn encode(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let index = index_of(id, groups);
    row = index / batch.feature_quads;
    if row < batch.rows {
        features[index] = encoded_quad(index % batch.feature_quads);
    }
}
