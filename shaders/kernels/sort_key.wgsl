// Maps the bits of `u32`, `i32` or `f32` numbers to unsigned integers that are in the same order.

// `flips.x` has the bits to flip in every number, and `flips.y` those to flip as well where the sign
// is set.
fn sort_keys(bits: vec4u, flips: vec2u) -> vec4u {
    let signs = bitcast<vec4u>(bitcast<vec4i>(bits) >> vec4u(31u));
    return bits ^ vec4u(flips.x) ^ (signs & vec4u(flips.y));
}
