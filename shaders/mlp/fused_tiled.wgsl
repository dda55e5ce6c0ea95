// The fused kernel's variant for a GPU. The blocks are in shared memory, and an invocation computes
// one block at a time.

@group(0) @binding(0) var<storage> parameters: array<vec4f>;

var<workgroup> blocks: array<mat4x4f, #{MAX_BLOCKS}>;

fn parameter(vec4_index: u32) -> vec4f {
    return parameters[vec4_index];
}

fn block_at(at: u32) -> mat4x4f {
    return blocks[at];
}

fn set_block(at: u32, block: mat4x4f) {
    blocks[at] = block;
}

fn vec4_at(at: u32, row: u32) -> vec4f {
    return blocks[at][row];
}

fn set_vec4(at: u32, row: u32, value: vec4f) {
    blocks[at][row] = value;
}

fn block_barrier() {
    workgroupBarrier();
}

fn add_to_gradient(vec4_index: u32, gradient: vec4f) {
    let at = group * params.parameter_vec4s + vec4_index;
    var sum = gradient;
    if !is_first_tile() {
        sum += unpack_vec4(partial_gradients[at]);
    }
    partial_gradients[at] = pack_vec4(sum);
}

fn forward(layer: Layer, is_hidden: bool) {
    for (var index = local_id; index < layer.output_vec4s * params.height; index += WORKGROUP) {
        let vec4_index = index / params.height;
        let block = index % params.height;
        var sums = mat4x4f();
        for (var input = 0u; input < layer.input_vec4s; input++) {
            sums += transpose(weights_of(layer, vec4_index, input))
                * blocks[layer.inputs + block_offset(block, input)];
        }
        finish_forward(layer, block, vec4_index, sums, parameter(layer.biases + vec4_index), is_hidden);
    }
}

fn parameter_gradients(layer: Layer) {
    for (var index = local_id; index < layer.output_vec4s * layer.input_vec4s; index += WORKGROUP) {
        let vec4_index = index / layer.input_vec4s;
        let input = index % layer.input_vec4s;
        var weights = mat4x4f();
        var biases = vec4f();
        for (var block = 0u; block < params.height; block++) {
            let gradients = blocks[layer.outputs + block_offset(block, vec4_index)];
            weights += blocks[layer.inputs + block_offset(block, input)] * transpose(gradients);
            biases += gradients * vec4f(1.0);
        }
        add_weight_gradients(layer, vec4_index, input, weights);
        if input == 0u {
            add_to_gradient(layer.biases + vec4_index, biases);
        }
    }
}

fn backward(layer: Layer) {
    for (var index = local_id; index < layer.input_vec4s * params.height; index += WORKGROUP) {
        let input = index / params.height;
        let block = index % params.height;
        var sums = mat4x4f();
        for (var vec4_index = 0u; vec4_index < layer.output_vec4s; vec4_index++) {
            sums += weights_of(layer, vec4_index, input)
                * blocks[layer.outputs + block_offset(block, vec4_index)];
        }
        finish_backward(layer, block, input, sums);
    }
}
