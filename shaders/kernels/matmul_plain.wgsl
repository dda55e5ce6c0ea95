// Ends a matrix product with nothing more, or by adding to what an earlier round has stored.

fn finish(sum: vec4f, row: u32, quad: u32, at: u32) -> vec4f {
#ifdef ACCUMULATE
    return product[at] + sum;
#else
    return sum;
#endif
}
