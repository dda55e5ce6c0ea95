// A whole pass through a small network in one dispatch. A workgroup takes a tile of rows through
// every layer and back, and their activations never leave its own memory.
//
// The work is in blocks of four rows by one quad of units: a `mat4x4f` with a row in each column.
// On the way back, each layer's gradients take the place of its activations. The file that this is
// joined with keeps the blocks, and multiplies them in `forward`, `parameter_gradients` and `backward`.

const WORKGROUP = #{WORKGROUP}u;

struct Batch {
    rows: u32,
    // The blocks that a tile has for each quad.
    height: u32,
    groups: u32,
    layers: u32,
    input_stride: u32,
    output_stride: u32,
    parameter_quads: u32,
    // How far after a hidden layer's activations its sums are kept.
    sums_offset: u32,
    blocks: u32,
    widths: array<u32, #{MAX_WIDTHS}>,
}

var<immediate> batch: Batch;

@group(0) @binding(1) var<storage> inputs: array<f32>;
@group(0) @binding(2) var<storage, read_write> outputs: array<f32>;
// The targets of a loss, or the outputs' gradients.
@group(0) @binding(3) var<storage> given: array<f32>;
// A gradient of all the layers for each workgroup.
@group(0) @binding(4) var<storage, read_write> parts: array<Stored>;
@group(0) @binding(5) var<storage, read_write> losses: array<f32>;
@group(0) @binding(6) var<storage, read_write> input_gradients: array<vec4f>;

// A browser takes these to differ among invocations, so no loop around a barrier may depend on them.
var<private> lane: u32;
var<private> first_row: u32;
var<private> group: u32;
var<private> last: Layer;

struct Layer {
    width: u32,
    input_quads: u32,
    output_quads: u32,
    // In blocks.
    inputs: u32,
    outputs: u32,
    // In quads of parameters.
    weights: u32,
    biases: u32,
}

fn layer_at(index: u32, first_block: u32, weights: u32) -> Layer {
    let width = batch.widths[index + 1u];
    let quads = (vec2u(batch.widths[index], width) + 3u) / 4u;
    let after = first_block + quads.x * batch.height;
    return Layer(width, quads.x, quads.y, first_block, after, weights, weights + 4u * quads.x * quads.y);
}

fn layer_before(index: u32, layer: Layer) -> Layer {
    let quads = (batch.widths[index - 1u] + 3u) / 4u;
    let weights = layer.weights - (4u * quads + 1u) * layer.input_quads;
    return layer_at(index - 1u, layer.inputs - quads * batch.height, weights);
}

// Each column has one output's weights.
fn weights_of(layer: Layer, output_quad: u32, input_quad: u32) -> mat4x4f {
    let stride = layer.input_quads;
    let at = layer.weights + 4u * output_quad * stride + input_quad;
    return mat4x4f(
        parameter(at),
        parameter(at + stride),
        parameter(at + 2u * stride),
        parameter(at + 3u * stride),
    );
}

// A tile's spare rows and units may lie past the end, here and in `wanted`.
@diagnostic(off, kompute.out_of_bounds)
fn load_inputs() {
    let width = batch.widths[0];
    let rows = 4u * batch.height;
    for (var index = lane; index < rows * ((width + 3u) / 4u); index += WORKGROUP) {
        let row = first_row + index % rows;
        let at = row * batch.input_stride + index / rows * 4u;
        let values = vec4f(inputs[at], inputs[at + 1u], inputs[at + 2u], inputs[at + 3u]);
        let is_real = within(index / rows, select(0u, width, row < batch.rows));
        set_quad(index / 4u, index % 4u, select(vec4f(0.0), values, is_real));
    }
}

// Where a layer's block is, from the first of the layer.
fn place_of(block: u32, quad: u32) -> u32 {
    return quad * batch.height + block;
}

fn finish_forward(layer: Layer, block: u32, quad: u32, products: mat4x4f, bias: vec4f, is_hidden: bool) {
    let at = layer.outputs + place_of(block, quad);
    var sums = products + mat4x4f(bias, bias, bias, bias);
    if is_hidden {
#ifdef KEEP_SUMS
        set_block(at + batch.sums_offset, sums);
#endif
        sums = mat4x4f(
            activate_within(sums[0], quad, layer.width),
            activate_within(sums[1], quad, layer.width),
            activate_within(sums[2], quad, layer.width),
            activate_within(sums[3], quad, layer.width),
        );
    }
    set_block(at, sums);
}

// Takes the tile through the first `layers` layers.
fn run_forward(layers: u32) {
    load_inputs();
    wait_for_blocks();
    last = layer_at(0u, 0u, 0u);
    for (var index = 0u; index < layers; index++) {
        let is_hidden = index + 1u < batch.layers;
        forward(last, is_hidden);
        wait_for_blocks();
        if is_hidden {
            last = layer_at(index + 1u, last.outputs, last.biases + last.output_quads);
        }
    }
}

fn output(row: u32, quad: u32) -> vec4f {
    return quad_at(last.outputs + place_of(row / 4u, quad), row % 4u);
}

fn replace_output(row: u32, quad: u32, gradient: vec4f) {
    set_quad(last.outputs + place_of(row / 4u, quad), row % 4u, gradient);
}

@diagnostic(off, kompute.out_of_bounds)
fn wanted(row: u32, quad: u32) -> vec4f {
    let at = (first_row + row) * batch.output_stride + 4u * quad;
    let values = vec4f(given[at], given[at + 1u], given[at + 2u], given[at + 3u]);
    return select(vec4f(0.0), values, within(quad, select(0u, last.width, first_row + row < batch.rows)));
}

fn start_backward() {
    let rows = 4u * batch.height;
#ifdef LOSS
    for (var row = lane; row < rows; row += WORKGROUP) {
        if first_row + row < batch.rows {
            losses[first_row + row] = take_loss(row, batch.rows, last.width);
        } else {
            for (var quad = 0u; quad < last.output_quads; quad++) {
                replace_output(row, quad, vec4f(0.0));
            }
        }
    }
#else
    for (var index = lane; index < rows * last.output_quads; index += WORKGROUP) {
        replace_output(index % rows, index / rows, wanted(index % rows, index / rows));
    }
#endif
}

fn is_first_tile() -> bool {
    return first_row < 4u * batch.height * batch.groups;
}

fn add_weight_gradients(layer: Layer, output_quad: u32, input_quad: u32, gradients: mat4x4f) {
    let stride = layer.input_quads;
    let at = layer.weights + 4u * output_quad * stride + input_quad;
    add_to_part(at, gradients[0]);
    add_to_part(at + stride, gradients[1]);
    add_to_part(at + 2u * stride, gradients[2]);
    add_to_part(at + 3u * stride, gradients[3]);
}

fn store_input_gradient(layer: Layer, row: u32, quad: u32, gradient: vec4f) {
    if row < batch.rows {
        input_gradients[row * layer.input_quads + quad] = gradient;
    }
}

// Takes the gradients with respect to a block of the layer's inputs.
fn finish_backward(layer: Layer, block: u32, quad: u32, sums: mat4x4f) {
#ifdef INPUT_GRADIENTS
    if layer.inputs == 0u {
        let first = first_row + 4u * block;
        store_input_gradient(layer, first, quad, sums[0]);
        store_input_gradient(layer, first + 1u, quad, sums[1]);
        store_input_gradient(layer, first + 2u, quad, sums[2]);
        store_input_gradient(layer, first + 3u, quad, sums[3]);
        return;
    }
#endif
    let at = layer.inputs + place_of(block, quad);
    let kept = block_at(at + batch.sums_offset);
    set_block(at, mat4x4f(
        sums[0] * slope(kept[0]),
        sums[1] * slope(kept[1]),
        sums[2] * slope(kept[2]),
        sums[3] * slope(kept[3]),
    ));
}

@compute @workgroup_size(WORKGROUP)
fn infer(@builtin(workgroup_id) id: vec3u, @builtin(#{LANE}) invocation: u32) {
    lane = invocation;
    group = id.x;
    let rows = 4u * batch.height;
    for (var first = id.x * rows; first < batch.rows; first += batch.groups * rows) {
        first_row = first;
        run_forward(batch.layers);
        for (var index = lane; index < min(rows, batch.rows - first_row) * last.width; index += WORKGROUP) {
            let row = index / last.width;
            let unit = index % last.width;
            outputs[(first_row + row) * batch.output_stride + unit] = output(row, unit / 4u)[unit % 4u];
        }
    }
}

@compute @workgroup_size(WORKGROUP)
fn learn(@builtin(workgroup_id) id: vec3u, @builtin(#{LANE}) invocation: u32) {
    lane = invocation;
    group = id.x;
    let rows = 4u * batch.height;
    for (var first = id.x * rows; first < batch.rows; first += batch.groups * rows) {
        first_row = first;
#ifdef LOSS
        run_forward(batch.layers);
#else
        run_forward(batch.layers - 1u);
#endif
        start_backward();
        wait_for_blocks();
        var layer = last;
        for (var index = batch.layers - 1u; ; index--) {
            parameter_gradients(layer);
            wait_for_blocks();
#ifndef INPUT_GRADIENTS
            if index == 0u {
                break;
            }
#endif
            backward(layer);
            wait_for_blocks();
            if index == 0u {
                break;
            }
            layer = layer_before(index, layer);
        }
    }
}
