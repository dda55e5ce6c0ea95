// The fused kernel's variant for a software driver, which reads an image far faster than shared
// memory. It builds on `subgroup_product.wgsl`: each invocation computes a column of blocks, so a
// tile is at most `LANES` blocks high.

@group(0) @binding(0) var parameters: texture_storage_1d<rgba32float, read>;
// Four rows for each workgroup: its blocks, and then its gradient so far if it takes several tiles.
@group(0) @binding(7) var workspace: texture_storage_2d<rgba32float, read_write>;

fn parameter(vec4_index: u32) -> vec4f {
    return textureLoad(parameters, vec4_index);
}

fn vec4_at(at: u32, row: u32) -> vec4f {
    return textureLoad(workspace, vec2u(at, 4u * group + row));
}

fn set_vec4(at: u32, row: u32, value: vec4f) {
    textureStore(workspace, vec2u(at, 4u * group + row), value);
}

fn block_at(at: u32) -> mat4x4f {
    return mat4x4f(vec4_at(at, 0u), vec4_at(at, 1u), vec4_at(at, 2u), vec4_at(at, 3u));
}

fn set_block(at: u32, block: mat4x4f) {
    set_vec4(at, 0u, block[0]);
    set_vec4(at, 1u, block[1]);
    set_vec4(at, 2u, block[2]);
    set_vec4(at, 3u, block[3]);
}

fn block_barrier() {
    textureBarrier();
}

fn add_to_gradient(vec4_index: u32, gradient: vec4f) {
    let at = params.blocks + vec4_index / 4u;
    var sum = gradient;
    if !is_first_tile() {
        sum += vec4_at(at, vec4_index % 4u);
    }
    if first_row + 4u * params.height * params.groups < params.rows {
        set_vec4(at, vec4_index % 4u, sum);
    } else {
        partial_gradients[group * params.parameter_vec4s + vec4_index] = pack_vec4(sum);
    }
}

// Spare invocations repeat the last block or `vec4`, and their results are not kept.
fn own_block() -> u32 {
    return min(local_id, params.height - 1u);
}

fn forward(layer: Layer, is_hidden: bool) {
    for (var first = 0u; first < layer.output_vec4s; first += LANES) {
        let vec4_index = min(first + local_id, layer.output_vec4s - 1u);
        let is_real = vec4_index == first + local_id;
        var sums = Column();
        for (var input = 0u; input < layer.input_vec4s; input++) {
            let values = block_at(layer.inputs + block_offset(own_block(), input));
            add_products(&sums, values, transpose(weights_of(layer, vec4_index, input)));
        }
        let bias = parameter(layer.biases + vec4_index);
        for (var block = 0u; block < params.height && is_real; block++) {
            finish_forward(layer, block, vec4_index, pop_front(&sums), bias, is_hidden);
        }
    }
}

fn parameter_gradients(layer: Layer) {
    for (var first_output = 0u; first_output < layer.output_vec4s; first_output += LANES) {
        let vec4_index = min(first_output + local_id, layer.output_vec4s - 1u);
        let vec4s = min(LANES, layer.output_vec4s - first_output);
        for (var first_input = 0u; first_input < layer.input_vec4s; first_input += LANES) {
            let input = min(first_input + local_id, layer.input_vec4s - 1u);
            let is_real = input == first_input + local_id;
            var sums = Column();
            var biases = vec4f();
            for (var block = 0u; block < params.height; block++) {
                let gradients = block_at(layer.outputs + block_offset(block, vec4_index));
                let values = block_at(layer.inputs + block_offset(block, input));
                add_products(&sums, transpose(gradients), values);
                biases += gradients * vec4f(1.0);
            }
            for (var index = 0u; index < vec4s && is_real; index++) {
                add_weight_gradients(layer, first_output + index, input, pop_front(&sums));
            }
            if first_input == 0u && local_id < vec4s {
                add_to_gradient(layer.biases + vec4_index, biases);
            }
        }
    }
}

fn backward(layer: Layer) {
    for (var first = 0u; first < layer.input_vec4s; first += LANES) {
        let input = min(first + local_id, layer.input_vec4s - 1u);
        let is_real = input == first + local_id;
        var sums = Column();
        for (var vec4_index = 0u; vec4_index < layer.output_vec4s; vec4_index++) {
            let gradients = block_at(layer.outputs + block_offset(own_block(), vec4_index));
            add_products(&sums, gradients, weights_of(layer, vec4_index, input));
        }
        for (var block = 0u; block < params.height && is_real; block++) {
            finish_backward(layer, block, input, pop_front(&sums));
        }
    }
}
