// How a buffer of floats is declared, and how its elements become quads. To lavapipe a load or a
// store costs the same for each number whatever its size, so it moves two floats as one 64-bit integer.

#ifdef PAIRED
alias Stored = vec2<u64>;

fn unpacked(stored: Stored) -> vec4f {
    let low = vec2u(stored);
    let high = vec2u(stored >> vec2u(32u));
    return bitcast<vec4f>(vec4u(low.x, high.x, low.y, high.y));
}

fn stored_as(quad: vec4f) -> Stored {
    let bits = bitcast<vec4u>(quad);
    return Stored(bits.xz) | (Stored(bits.yw) << vec2u(32u));
}
#else
alias Stored = vec4f;

fn unpacked(stored: Stored) -> vec4f {
    return stored;
}

fn stored_as(quad: vec4f) -> Stored {
    return quad;
}
#endif
