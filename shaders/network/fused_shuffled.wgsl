// The fused kernel for a software driver, which reads an image far faster than shared memory. Each
// invocation computes a column of blocks, and a tile has at most one block of rows for each.

@group(0) @binding(0) var parameters: texture_storage_1d<rgba32float, read>;
// Four rows for each workgroup: its blocks, and then its gradient so far if it takes several tiles.
@group(0) @binding(7) var workspace: texture_storage_2d<rgba32float, read_write>;

fn parameter(quad: u32) -> vec4f {
    return textureLoad(parameters, quad);
}

fn quad_at(at: u32, row: u32) -> vec4f {
    return textureLoad(workspace, vec2u(at, 4u * group + row));
}

fn set_quad(at: u32, row: u32, quad: vec4f) {
    textureStore(workspace, vec2u(at, 4u * group + row), quad);
}

fn block_at(at: u32) -> mat4x4f {
    return mat4x4f(quad_at(at, 0u), quad_at(at, 1u), quad_at(at, 2u), quad_at(at, 3u));
}

fn set_block(at: u32, block: mat4x4f) {
    set_quad(at, 0u, block[0]);
    set_quad(at, 1u, block[1]);
    set_quad(at, 2u, block[2]);
    set_quad(at, 3u, block[3]);
}

fn wait_for_blocks() {
    textureBarrier();
}

fn add_to_part(quad: u32, gradient: vec4f) {
    let at = batch.blocks + quad / 4u;
    var sum = gradient;
    if !is_first_tile() {
        sum += quad_at(at, quad % 4u);
    }
    if first_row + 4u * batch.height * batch.groups < batch.rows {
        set_quad(at, quad % 4u, sum);
    } else {
        parts[group * batch.parameter_quads + quad] = stored_as(sum);
    }
}

// Spare invocations repeat the last block or quad, and their results are not kept.
fn own_block() -> u32 {
    return min(lane, batch.height - 1u);
}

fn forward(layer: Layer, is_hidden: bool) {
    for (var first = 0u; first < layer.output_quads; first += LANES) {
        let quad = min(first + lane, layer.output_quads - 1u);
        let is_real = quad == first + lane;
        var sums = Column();
        for (var input = 0u; input < layer.input_quads; input++) {
            let values = block_at(layer.inputs + place_of(own_block(), input));
            add_products(&sums, values, transpose(weights_of(layer, quad, input)));
        }
        let bias = parameter(layer.biases + quad);
        for (var block = 0u; block < batch.height && is_real; block++) {
            finish_forward(layer, block, quad, take_first(&sums), bias, is_hidden);
        }
    }
}

fn parameter_gradients(layer: Layer) {
    for (var first_output = 0u; first_output < layer.output_quads; first_output += LANES) {
        let quad = min(first_output + lane, layer.output_quads - 1u);
        let quads = min(LANES, layer.output_quads - first_output);
        for (var first_input = 0u; first_input < layer.input_quads; first_input += LANES) {
            let input = min(first_input + lane, layer.input_quads - 1u);
            let is_real = input == first_input + lane;
            var sums = Column();
            var biases = vec4f();
            for (var block = 0u; block < batch.height; block++) {
                let gradients = block_at(layer.outputs + place_of(block, quad));
                let values = block_at(layer.inputs + place_of(block, input));
                add_products(&sums, transpose(gradients), values);
                biases += gradients * vec4f(1.0);
            }
            for (var index = 0u; index < quads && is_real; index++) {
                add_weight_gradients(layer, first_output + index, input, take_first(&sums));
            }
            if first_input == 0u && lane < quads {
                add_to_part(layer.biases + quad, biases);
            }
        }
    }
}

fn backward(layer: Layer) {
    for (var first = 0u; first < layer.input_quads; first += LANES) {
        let input = min(first + lane, layer.input_quads - 1u);
        let is_real = input == first + lane;
        var sums = Column();
        for (var quad = 0u; quad < layer.output_quads; quad++) {
            let gradients = block_at(layer.outputs + place_of(own_block(), quad));
            add_products(&sums, gradients, weights_of(layer, quad, input));
        }
        for (var block = 0u; block < batch.height && is_real; block++) {
            finish_backward(layer, block, input, take_first(&sums));
        }
    }
}
