// Draws a batch from a data set. Each epoch has an order of its own, which is computed and not
// stored, so the optimizer's count of steps is all the state that there is.

#import bevy_kompute::random::threefry

const WORKGROUP = #{WORKGROUP}u;

struct Batch {
    rows: u32,
    input_width: u32,
    target_width: u32,
    // The invocations that share a row.
    team: u32,
}

var<immediate> batch: Batch;

@group(0) @binding(0) var<storage> samples: array<#{STORED}>;
@group(0) @binding(1) var<storage> answers: array<f32>;
@group(0) @binding(2) var<storage> count: u32;
@group(0) @binding(3) var<storage> seed: vec2u;
@group(0) @binding(4) var<storage> progress: Progress;
@group(0) @binding(5) var<storage, read_write> inputs: array<vec4f>;
@group(0) @binding(6) var<storage, read_write> targets: array<vec4f>;

fn scramble(value: u32) -> u32 {
    let once = (value ^ (value >> 16u)) * 0x7feb352du;
    let twice = (once ^ (once >> 15u)) * 0x846ca68bu;
    return twice ^ (twice >> 16u);
}

fn two_rounds(halves: vec2u, key: u32, mask: u32) -> vec2u {
    let left = halves.x ^ (scramble(halves.y + key) & mask);
    return vec2u(left, halves.y ^ (scramble(left + ~key) & mask));
}

// A Feistel network permutes the numbers below a power of four. Applying it until the result is
// below `len` permutes those.
fn shuffled(place: u32, len: u32, key: vec2u) -> u32 {
    let bits = firstLeadingBit(max(len - 1u, 1u)) / 2u + 1u;
    let mask = (1u << bits) - 1u;
    var index = place;
    loop {
        var halves = vec2u(index >> bits, index & mask);
        halves = two_rounds(two_rounds(two_rounds(halves, key.x, mask), key.y, mask), key.x ^ key.y, mask);
        index = (halves.x << bits) | halves.y;
        if index < len {
            break;
        }
    }
    return index;
}

fn columns_of(quad: u32) -> vec4u {
    return 4u * quad + vec4u(0u, 1u, 2u, 3u);
}

fn input_quad(sample: u32, quad: u32, quads: u32) -> vec4f {
#ifdef BYTES
    return unpack4x8unorm(samples[sample * quads + quad]);
#else ifdef QUADS
    return unpacked(samples[sample * quads + quad]);
#else
    let at = sample * batch.input_width + columns_of(quad);
    let values = vec4f(samples[at.x], samples[at.y], samples[at.z], samples[at.w]);
    return select(vec4f(0.0), values, columns_of(quad) < vec4u(batch.input_width));
#endif
}

fn target_quad(sample: u32, quad: u32) -> vec4f {
#ifdef LABELS
    return vec4f(columns_of(quad) == vec4u(u32(answers[sample])));
#else
    let at = sample * batch.target_width + columns_of(quad);
    let values = vec4f(answers[at.x], answers[at.y], answers[at.z], answers[at.w]);
    return select(vec4f(0.0), values, columns_of(quad) < vec4u(batch.target_width));
#endif
}

@compute @workgroup_size(WORKGROUP)
fn draw(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let index = id.y * groups.x * WORKGROUP + id.x;
    let row = index / batch.team;
    let len = count;
    if row >= batch.rows || len == 0u {
        return;
    }
    // An epoch's last batch is topped up from the start of its order.
    let drawn = progress.steps + progress.skipped;
    let batches = (len + batch.rows - 1u) / batch.rows;
    let place = (drawn % batches * batch.rows + row) % len;
    let sample = shuffled(place, len, threefry(vec2u(drawn / batches, 0u), seed));

    let quads = (vec2u(batch.input_width, batch.target_width) + 3u) / 4u;
    for (var quad = index % batch.team; quad < quads.x; quad += batch.team) {
        inputs[row * quads.x + quad] = input_quad(sample, quad, quads.x);
    }
    for (var quad = index % batch.team; quad < quads.y; quad += batch.team) {
        targets[row * quads.y + quad] = target_quad(sample, quad);
    }
}
