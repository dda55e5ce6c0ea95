// Ends a matrix product with nothing more, or by adding to what an earlier round has stored.

fn bias_of(quad: u32) -> vec4f {
    return vec4f();
}

fn finish(sum: vec4f, row: u32, quad: u32, at: u32) -> vec4f {
#ifdef ACCUMULATE
    return unpacked(product[at]) + sum;
#else
    return sum;
#endif
}
