// Ends a matrix product as a layer: with its biases and activation, or on the way back its slope.

@group(0) @binding(3) var<storage> parameters: array<vec4f>;
// SiLU's sums. Other activations give their slope from the value that the gradient replaces.
@group(0) @binding(4) var<storage, read_write> kept_sums: array<vec4f>;
@group(0) @binding(5) var kept_values: texture_storage_2d<rgba32float, read>;

#ifdef BACKWARD
fn bias_of(quad: u32) -> vec4f {
    return vec4f();
}

fn finish(sum: vec4f, row: u32, quad: u32, at: u32) -> vec4f {
#ifdef KEEP_SUMS
    return sum * slope(kept_sums[at]);
#else ifdef TEXTURES
    return sum * slope(textureLoad(kept_values, vec2u(quad, row)));
#else
    return sum * slope(unpacked(product[at]));
#endif
}
#else
// A tile may have columns to spare, which are not stored.
@diagnostic(off, kompute.out_of_bounds)
fn bias_of(quad: u32) -> vec4f {
    return parameters[work.extra_quad + quad];
}

fn finish(sum: vec4f, row: u32, quad: u32, at: u32) -> vec4f {
#ifdef KEEP_SUMS
    kept_sums[at] = sum;
#endif
#ifdef HIDDEN
    return activate_within(sum, quad, work.columns);
#else
    return sum;
#endif
}
#endif
