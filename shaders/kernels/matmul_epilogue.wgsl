// The epilogue of a plain matrix product. With `ACCUMULATE` it adds to what an earlier dispatch has
// stored, for an inner dimension that is too long for one.

fn bias_of(vec4_index: u32) -> vec4f {
    return vec4f();
}

fn epilogue(sum: vec4f, row: u32, vec4_index: u32, at: u32) -> vec4f {
#ifdef ACCUMULATE
    return unpack_vec4(product[at]) + sum;
#else
    return sum;
#endif
}
