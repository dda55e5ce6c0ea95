// A fully fused perceptron: a whole pass in one dispatch. A workgroup takes a tile of rows through
// every layer and back, and the activations stay in memory that only this workgroup uses.
//
// The work is in blocks of 4 rows by 4 units: a `mat4x4f` with a row in each column. In the backward
// pass, each layer's gradients overwrite its activations. The template adds a variant, which stores
// the blocks, and multiplies them in `forward`, `parameter_gradients` and `backward`.

#import rust::FusedParams

const WORKGROUP = #{WORKGROUP}u;

var<immediate> params: FusedParams;

@group(0) @binding(1) var<storage> inputs: array<f32>;
@group(0) @binding(2) var<storage, read_write> outputs: array<f32>;
// The targets of a loss, or the outputs' gradients.
@group(0) @binding(3) var<storage> targets: array<f32>;
// Each workgroup's partial gradient of all the layers.
@group(0) @binding(4) var<storage, read_write> partial_gradients: array<PackedVec4>;
@group(0) @binding(5) var<storage, read_write> losses: array<f32>;
@group(0) @binding(6) var<storage, read_write> input_gradients: array<vec4f>;

// WGSL's uniformity analysis takes these as non-uniform, so no loop around a barrier may depend on
// them.
var<private> local_id: u32;
var<private> first_row: u32;
var<private> group: u32;
var<private> last: Layer;

struct Layer {
    width: u32,
    input_vec4s: u32,
    output_vec4s: u32,
    // Where the activations start, in blocks.
    inputs: u32,
    outputs: u32,
    // Where the parameters start, in `vec4`s.
    weights: u32,
    biases: u32,
}

fn layer_at(index: u32, first_block: u32, weights: u32) -> Layer {
    let width = params.widths[index + 1u];
    let vec4s = (vec2u(params.widths[index], width) + 3u) / 4u;
    let after = first_block + vec4s.x * params.height;
    return Layer(width, vec4s.x, vec4s.y, first_block, after, weights, weights + 4u * vec4s.x * vec4s.y);
}

fn layer_before(index: u32, layer: Layer) -> Layer {
    let vec4s = (params.widths[index - 1u] + 3u) / 4u;
    let weights = layer.weights - (4u * vec4s + 1u) * layer.input_vec4s;
    return layer_at(index - 1u, layer.inputs - vec4s * params.height, weights);
}

// Each column has one output's weights.
fn weights_of(layer: Layer, output_vec4: u32, input_vec4: u32) -> mat4x4f {
    let stride = layer.input_vec4s;
    let at = layer.weights + 4u * output_vec4 * stride + input_vec4;
    return mat4x4f(
        parameter(at),
        parameter(at + stride),
        parameter(at + 2u * stride),
        parameter(at + 3u * stride),
    );
}

// A tile's spare rows and units may lie past the end, here and in `target_at`.
@diagnostic(off, kompute.out_of_bounds)
fn load_inputs() {
    let width = params.widths[0];
    let rows = 4u * params.height;
    for (var index = local_id; index < rows * ((width + 3u) / 4u); index += WORKGROUP) {
        let row = first_row + index % rows;
        let at = row * params.input_stride + index / rows * 4u;
        let values = vec4f(inputs[at], inputs[at + 1u], inputs[at + 2u], inputs[at + 3u]);
        let is_real = within(index / rows, select(0u, width, row < params.rows));
        set_vec4(index / 4u, index % 4u, select(vec4f(0.0), values, is_real));
    }
}

// A block's offset from the first block of its layer.
fn block_offset(block: u32, vec4_index: u32) -> u32 {
    return vec4_index * params.height + block;
}

fn finish_forward(
    layer: Layer,
    block: u32,
    vec4_index: u32,
    products: mat4x4f,
    bias: vec4f,
    is_hidden: bool,
) {
    let at = layer.outputs + block_offset(block, vec4_index);
    var sums = products + mat4x4f(bias, bias, bias, bias);
    if is_hidden {
#ifdef SAVE_PREACTIVATIONS
        set_block(at + params.preactivation_offset, sums);
#endif
        sums = mat4x4f(
            activate_within(sums[0], vec4_index, layer.width),
            activate_within(sums[1], vec4_index, layer.width),
            activate_within(sums[2], vec4_index, layer.width),
            activate_within(sums[3], vec4_index, layer.width),
        );
    }
    set_block(at, sums);
}

// Takes the tile through the first `layers` layers.
fn run_forward(layers: u32) {
    load_inputs();
    block_barrier();
    last = layer_at(0u, 0u, 0u);
    for (var index = 0u; index < layers; index++) {
        let is_hidden = index + 1u < params.layers;
        forward(last, is_hidden);
        block_barrier();
        if is_hidden {
            last = layer_at(index + 1u, last.outputs, last.biases + last.output_vec4s);
        }
    }
}

fn output(row: u32, vec4_index: u32) -> vec4f {
    return vec4_at(last.outputs + block_offset(row / 4u, vec4_index), row % 4u);
}

fn replace_output(row: u32, vec4_index: u32, gradient: vec4f) {
    set_vec4(last.outputs + block_offset(row / 4u, vec4_index), row % 4u, gradient);
}

@diagnostic(off, kompute.out_of_bounds)
fn target_at(row: u32, vec4_index: u32) -> vec4f {
    let at = (first_row + row) * params.output_stride + 4u * vec4_index;
    let values = vec4f(targets[at], targets[at + 1u], targets[at + 2u], targets[at + 3u]);
    return select(vec4f(0.0), values, within(vec4_index, select(0u, last.width, first_row + row < params.rows)));
}

fn start_backward() {
    let rows = 4u * params.height;
#ifdef LOSS
    for (var row = local_id; row < rows; row += WORKGROUP) {
        if first_row + row < params.rows {
            losses[first_row + row] = loss_and_gradient(row, params.rows, last.width);
        } else {
            for (var vec4_index = 0u; vec4_index < last.output_vec4s; vec4_index++) {
                replace_output(row, vec4_index, vec4f(0.0));
            }
        }
    }
#else
    for (var index = local_id; index < rows * last.output_vec4s; index += WORKGROUP) {
        replace_output(index % rows, index / rows, target_at(index % rows, index / rows));
    }
#endif
}

fn is_first_tile() -> bool {
    return first_row < 4u * params.height * params.groups;
}

fn add_weight_gradients(layer: Layer, output_vec4: u32, input_vec4: u32, gradients: mat4x4f) {
    let stride = layer.input_vec4s;
    let at = layer.weights + 4u * output_vec4 * stride + input_vec4;
    add_to_gradient(at, gradients[0]);
    add_to_gradient(at + stride, gradients[1]);
    add_to_gradient(at + 2u * stride, gradients[2]);
    add_to_gradient(at + 3u * stride, gradients[3]);
}

fn store_input_gradient(layer: Layer, row: u32, vec4_index: u32, gradient: vec4f) {
    if row < params.rows {
        input_gradients[row * layer.input_vec4s + vec4_index] = gradient;
    }
}

// `sums` is the gradient with respect to one block of the layer's inputs.
fn finish_backward(layer: Layer, block: u32, vec4_index: u32, sums: mat4x4f) {
#ifdef INPUT_GRADIENTS
    if layer.inputs == 0u {
        let first = first_row + 4u * block;
        store_input_gradient(layer, first, vec4_index, sums[0]);
        store_input_gradient(layer, first + 1u, vec4_index, sums[1]);
        store_input_gradient(layer, first + 2u, vec4_index, sums[2]);
        store_input_gradient(layer, first + 3u, vec4_index, sums[3]);
        return;
    }
#endif
    let at = layer.inputs + block_offset(block, vec4_index);
    let saved = block_at(at + params.preactivation_offset);
    set_block(at, mat4x4f(
        sums[0] * slope(saved[0]),
        sums[1] * slope(saved[1]),
        sums[2] * slope(saved[2]),
        sums[3] * slope(saved[3]),
    ));
}

@compute @workgroup_size(WORKGROUP)
fn mlp_forward(@builtin(workgroup_id) id: vec3u, @builtin(#{LOCAL_ID}) invocation: u32) {
    local_id = invocation;
    group = id.x;
    let rows = 4u * params.height;
    for (var first = id.x * rows; first < params.rows; first += params.groups * rows) {
        first_row = first;
        run_forward(params.layers);
        for (var index = local_id; index < min(rows, params.rows - first_row) * last.width; index += WORKGROUP) {
            let row = index / last.width;
            let unit = index % last.width;
            outputs[(first_row + row) * params.output_stride + unit] = output(row, unit / 4u)[unit % 4u];
        }
    }
}

@compute @workgroup_size(WORKGROUP)
fn mlp_backward(@builtin(workgroup_id) id: vec3u, @builtin(#{LOCAL_ID}) invocation: u32) {
    local_id = invocation;
    group = id.x;
    let rows = 4u * params.height;
    for (var first = id.x * rows; first < params.rows; first += params.groups * rows) {
        first_row = first;
#ifdef LOSS
        run_forward(params.layers);
#else
        run_forward(params.layers - 1u);
#endif
        start_backward();
        block_barrier();
        var layer = last;
        for (var index = params.layers - 1u; ; index--) {
            parameter_gradients(layer);
            block_barrier();
#ifndef INPUT_GRADIENTS
            if index == 0u {
                break;
            }
#endif
            backward(layer);
            block_barrier();
            if index == 0u {
                break;
            }
            layer = layer_before(index, layer);
        }
    }
}
