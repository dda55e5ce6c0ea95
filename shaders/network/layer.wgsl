// Ends a matrix product as a layer: with its biases and activation, or on the way back its slope.

// SiLU's sums. Other activations give their slope from the value that the gradient replaces.
@group(0) @binding(3) var<storage, read_write> kept_sums: array<vec4f>;

fn finish(sum: vec4f, row: u32, quad: u32, at: u32) -> vec4f {
#ifdef BACKWARD
#ifdef KEEP_SUMS
    return sum * slope(kept_sums[at]);
#else
    return sum * slope(product[at]);
#endif
#else
    let biased = sum + b[work.extra_quad + quad];
#ifdef KEEP_SUMS
    kept_sums[at] = biased;
#endif
#ifdef HIDDEN
    return activate_within(biased, quad, work.columns);
#else
    return biased;
#endif
#endif
}
