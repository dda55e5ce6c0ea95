// The epilogue that makes a matrix product a layer. The forward pass adds the biases and applies the
// activation, and the backward pass multiplies by the activation's derivative.

@group(0) @binding(3) var<storage> parameters: array<vec4f>;
// SiLU's derivative needs its input. That of another activation follows from its output, which is in
// `product` until the gradient overwrites it, or in the image `activations`.
@group(0) @binding(4) var<storage, read_write> preactivations: array<vec4f>;
@group(0) @binding(5) var activations: texture_storage_2d<rgba32float, read>;

#ifdef BACKWARD
fn bias_of(vec4_index: u32) -> vec4f {
    return vec4f();
}

fn epilogue(sum: vec4f, row: u32, vec4_index: u32, at: u32) -> vec4f {
#ifdef SAVE_PREACTIVATIONS
    return sum * slope(preactivations[at]);
#else ifdef TEXTURES
    return sum * slope(textureLoad(activations, vec2u(vec4_index, row)));
#else
    return sum * slope(unpack_vec4(product[at]));
#endif
}
#else
// A tile may have columns to spare, which are not stored.
@diagnostic(off, kompute.out_of_bounds)
fn bias_of(vec4_index: u32) -> vec4f {
    return parameters[params.bias_offset + vec4_index];
}

fn epilogue(sum: vec4f, row: u32, vec4_index: u32, at: u32) -> vec4f {
#ifdef SAVE_PREACTIVATIONS
    preactivations[at] = sum;
#endif
#ifdef HIDDEN
    return activate_within(sum, vec4_index, params.columns);
#else
    return sum;
#endif
}
#endif
