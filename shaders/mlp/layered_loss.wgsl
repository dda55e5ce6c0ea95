// Computes the loss and its gradient for outputs that are in a tensor, with an invocation for each row.

#import rust::LossParams

var<immediate> params: LossParams;

@group(0) @binding(0) var<storage, read_write> outputs: array<vec4f>;
@group(0) @binding(1) var<storage> targets: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> losses: array<f32>;

fn offset_of(row: u32, vec4_index: u32) -> u32 {
    return row * ((params.width + 3u) / 4u) + vec4_index;
}

fn output(row: u32, vec4_index: u32) -> vec4f {
    return outputs[offset_of(row, vec4_index)];
}

fn target_at(row: u32, vec4_index: u32) -> vec4f {
    return targets[offset_of(row, vec4_index)];
}

fn replace_output(row: u32, vec4_index: u32, gradient: vec4f) {
    outputs[offset_of(row, vec4_index)] = gradient;
}

@compute @workgroup_size(64)
fn mlp_loss(@builtin(global_invocation_id) id: vec3u) {
    if id.x < params.rows {
        losses[id.x] = loss_and_gradient(id.x, params.rows, params.width);
    }
}
