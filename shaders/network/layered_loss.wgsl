// The loss of outputs that lie in a tensor, with an invocation for each row.

struct Batch {
    rows: u32,
    width: u32,
}

var<immediate> batch: Batch;

@group(0) @binding(0) var<storage, read_write> outputs: array<vec4f>;
@group(0) @binding(1) var<storage> targets: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> losses: array<f32>;

fn place(row: u32, quad: u32) -> u32 {
    return row * ((batch.width + 3u) / 4u) + quad;
}

fn output(row: u32, quad: u32) -> vec4f {
    return outputs[place(row, quad)];
}

fn wanted(row: u32, quad: u32) -> vec4f {
    return targets[place(row, quad)];
}

fn replace_output(row: u32, quad: u32, gradient: vec4f) {
    outputs[place(row, quad)] = gradient;
}

@compute @workgroup_size(64)
fn measure(@builtin(global_invocation_id) id: vec3u) {
    if id.x < batch.rows {
        losses[id.x] = take_loss(id.x, batch.rows, batch.width);
    }
}
