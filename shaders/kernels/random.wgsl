// Counter-based random numbers: each is a function of a seed, an index, a stream and how many were
// drawn before it, so invocations share no state.

#define_import_path bevy_kompute::random

struct Rng {
    key: vec2u,
    index: u32,
    drawn: u32,
    // A block holds two numbers, and this is the second.
    spare: u32,
}

fn mix_once(words: vec2u, rotation: u32) -> vec2u {
    let sum = words.x + words.y;
    return vec2u(sum, sum ^ ((words.y << rotation) | (words.y >> (32u - rotation))));
}

fn mix_four_times(words: vec2u, rotations: vec4u) -> vec2u {
    let half = mix_once(mix_once(words, rotations.x), rotations.y);
    return mix_once(mix_once(half, rotations.z), rotations.w);
}

// Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011). Unlike Philox, it needs no
// high half of a product, which WGSL lacks.
fn threefry(counter: vec2u, key: vec2u) -> vec2u {
    let parity = key.x ^ key.y ^ 0x1bd11bdau;
    let odd = vec4u(13u, 15u, 26u, 6u);
    let even = vec4u(17u, 29u, 16u, 24u);
    var words = counter + key;
    words = mix_four_times(words, odd) + vec2u(key.y, parity + 1u);
    words = mix_four_times(words, even) + vec2u(parity, key.x + 2u);
    words = mix_four_times(words, odd) + vec2u(key.x, key.y + 3u);
    words = mix_four_times(words, even) + vec2u(key.y, parity + 4u);
    return mix_four_times(words, odd) + vec2u(parity, key.x + 5u);
}

// A generator of its own for each `index` and `stream`. The seed's low half comes first.
fn seed_rng(seed: vec2u, index: u32, stream: u32) -> Rng {
    return seed_rng_at(seed, index, stream, 0u);
}

// As `seed_rng`, with other numbers for each value of `counter`, such as a frame's number.
fn seed_rng_at(seed: vec2u, index: u32, stream: u32, counter: u32) -> Rng {
    return Rng(threefry(vec2u(stream, counter), seed), index, 0u, 0u);
}

// 32 random bits.
fn next_u32(rng: ptr<function, Rng>) -> u32 {
    let drawn = (*rng).drawn;
    (*rng).drawn = drawn + 1u;
    if drawn % 2u == 1u {
        return (*rng).spare;
    }
    let block = threefry(vec2u((*rng).index, drawn / 2u), (*rng).key);
    (*rng).spare = block.y;
    return block.x;
}

// A multiple of 2^-24 from 0 up to, but never, 1.
fn next_uniform(rng: ptr<function, Rng>) -> f32 {
    return f32(next_u32(rng) >> 8u) / 16777216.0;
}

// A normal number with mean 0 and deviation 1, by the Box-Muller transform.
fn next_normal(rng: ptr<function, Rng>) -> f32 {
    // A GPU's logarithm may come out just above 0 near 1.
    let radius = sqrt(max(-2.0 * log(1.0 - next_uniform(rng)), 0.0));
    // Its cosine is only held to be accurate between -pi and pi.
    return radius * cos(6.2831853 * (next_uniform(rng) - 0.5));
}
