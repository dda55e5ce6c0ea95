// One network as a function, for a user's kernel or material: the module that `Architecture::wgsl`
// gives. It also holds `activation.wgsl` and an encoding. Users can import any top-level name of
// those files, so these names must not change.

const INPUTS = #{INPUTS}u;
const OUTPUTS = #{OUTPUTS}u;
const LAYERS = #{LAYERS}u;

@group(#{GROUP}) @binding(#{BINDING}) var<storage> #{PARAMETERS}: array<vec4f>;

var<private> given: array<f32, INPUTS>;

fn input_at(index: u32) -> f32 {
    return given[index];
}

fn parameter_quad(index: u32) -> vec4f {
    return #{PARAMETERS}[index];
}

fn evaluate(inputs: array<f32, INPUTS>) -> array<f32, OUTPUTS> {
    given = inputs;
    var widths = array<u32, LAYERS + 1u>(#{WIDTHS});
    // Each layer reads one half, and writes the other.
    var units: array<array<vec4f, #{WIDEST_VEC4S}>, 2>;
    for (var vec4_index = 0u; 4u * vec4_index < widths[0]; vec4_index++) {
        units[0][vec4_index] = encoded_quad(vec4_index);
    }
    var weights = 0u;
    for (var layer = 0u; layer < LAYERS; layer++) {
        let stride = (widths[layer] + 3u) / 4u;
        let vec4s = (widths[layer + 1u] + 3u) / 4u;
        let biases = weights + 4u * vec4s * stride;
        for (var vec4_index = 0u; vec4_index < vec4s; vec4_index++) {
            var sums = parameter_quad(biases + vec4_index);
            for (var input = 0u; input < stride; input++) {
                let at = weights + 4u * vec4_index * stride + input;
                sums += units[layer % 2u][input] * mat4x4f(
                    parameter_quad(at),
                    parameter_quad(at + stride),
                    parameter_quad(at + 2u * stride),
                    parameter_quad(at + 3u * stride),
                );
            }
            units[1u - layer % 2u][vec4_index] = select(sums, activate(sums), layer + 1u < LAYERS);
        }
        weights = biases + vec4s;
    }
    var outputs: array<f32, OUTPUTS>;
    for (var unit = 0u; unit < OUTPUTS; unit++) {
        outputs[unit] = units[LAYERS % 2u][unit / 4u][unit % 4u];
    }
    return outputs;
}
