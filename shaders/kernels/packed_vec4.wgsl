// The type as which a buffer holds four floats. On lavapipe a load or a store costs the same for each
// component whatever its size, so there two floats travel as one 64-bit integer.

#ifdef PACK_AS_U64
alias PackedVec4 = vec2<u64>;

fn unpack_vec4(pairs: PackedVec4) -> vec4f {
    let low = vec2u(pairs);
    let high = vec2u(pairs >> vec2u(32u));
    return bitcast<vec4f>(vec4u(low.x, high.x, low.y, high.y));
}

fn pack_vec4(value: vec4f) -> PackedVec4 {
    let bits = bitcast<vec4u>(value);
    return PackedVec4(bits.xz) | (PackedVec4(bits.yw) << vec2u(32u));
}
#else
alias PackedVec4 = vec4f;

fn unpack_vec4(value: PackedVec4) -> vec4f {
    return value;
}

fn pack_vec4(value: vec4f) -> PackedVec4 {
    return value;
}
#endif
