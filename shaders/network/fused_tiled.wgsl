// The fused kernel for a GPU. The blocks are in shared memory, and each invocation computes one.

@group(0) @binding(0) var<storage> parameters: array<vec4f>;

var<workgroup> blocks: array<mat4x4f, #{MAX_BLOCKS}>;

fn parameter(quad: u32) -> vec4f {
    return parameters[quad];
}

fn block_at(at: u32) -> mat4x4f {
    return blocks[at];
}

fn set_block(at: u32, block: mat4x4f) {
    blocks[at] = block;
}

fn quad_at(at: u32, row: u32) -> vec4f {
    return blocks[at][row];
}

fn set_quad(at: u32, row: u32, quad: vec4f) {
    blocks[at][row] = quad;
}

fn wait_for_blocks() {
    workgroupBarrier();
}

fn add_to_part(quad: u32, gradient: vec4f) {
    let at = group * batch.parameter_quads + quad;
    var sum = gradient;
    if !is_first_tile() {
        sum += unpacked(parts[at]);
    }
    parts[at] = stored_as(sum);
}

fn forward(layer: Layer, is_hidden: bool) {
    for (var index = lane; index < layer.output_quads * batch.height; index += WORKGROUP) {
        let quad = index / batch.height;
        let block = index % batch.height;
        var sums = mat4x4f();
        for (var input = 0u; input < layer.input_quads; input++) {
            sums += transpose(weights_of(layer, quad, input)) * blocks[layer.inputs + place_of(block, input)];
        }
        finish_forward(layer, block, quad, sums, parameter(layer.biases + quad), is_hidden);
    }
}

fn parameter_gradients(layer: Layer) {
    for (var index = lane; index < layer.output_quads * layer.input_quads; index += WORKGROUP) {
        let quad = index / layer.input_quads;
        let input = index % layer.input_quads;
        var weights = mat4x4f();
        var biases = vec4f();
        for (var block = 0u; block < batch.height; block++) {
            let gradients = blocks[layer.outputs + place_of(block, quad)];
            weights += blocks[layer.inputs + place_of(block, input)] * transpose(gradients);
            biases += gradients * vec4f(1.0);
        }
        add_weight_gradients(layer, quad, input, weights);
        if input == 0u {
            add_to_part(layer.biases + quad, biases);
        }
    }
}

fn backward(layer: Layer) {
    for (var index = lane; index < layer.input_quads * batch.height; index += WORKGROUP) {
        let input = index / batch.height;
        let block = index % batch.height;
        var sums = mat4x4f();
        for (var quad = 0u; quad < layer.output_quads; quad++) {
            sums += weights_of(layer, quad, input) * blocks[layer.outputs + place_of(block, quad)];
        }
        finish_backward(layer, block, input, sums);
    }
}
