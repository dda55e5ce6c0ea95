// Reduces numbers to one. `reduce_tiles` gives a partial result for each workgroup's tile, and a
// single workgroup of `finish` combines those in a fixed order.

#import bevy_kompute::common::{Invocation, WORKGROUP, group_index, ranks_of}

alias Number = #{NUMBER};
// In fours.
const RUN = #{RUN}u / 4u;

struct Settings {
    // See `ranks_of`. They are chosen so that the wanted number has the lowest rank.
    flips: vec2u,
    len: u32,
    // The bits of the result for no numbers.
    neutral: u32,
}

var<immediate> settings: Settings;
@group(0) @binding(0) var<storage, read> input: array<u32>;
// The input again, without the last numbers that do not make four.
@group(0) @binding(1) var<storage, read> input_quads: array<vec4u>;
// Each is a number's bits and its index.
@group(0) @binding(2) var<storage, read_write> partials: array<vec2u>;
@group(0) @binding(3) var<storage, read_write> result: vec2u;

var<workgroup> tree: array<vec2u, WORKGROUP>;

fn nothing() -> vec2u {
    return vec2u(settings.neutral, 0xffffffffu);
}

fn combine(kept: vec2u, other: vec2u) -> vec2u {
#ifdef SUM
    return vec2u(bitcast<u32>(bitcast<Number>(kept.x) + bitcast<Number>(other.x)), 0u);
#else
    let ranks = ranks_of(vec4u(kept.x, other.x, 0u, 0u), settings.flips);
    let is_better = ranks.y < ranks.x || (ranks.y == ranks.x && other.y < kept.y);
    // Only floats flip by sign. A driver may assume that they are never NaN, so the bits must tell.
    let is_nan = settings.flips.y != 0u && (other.x & 0x7fffffffu) > 0x7f800000u;
    return select(kept, other, is_better && !is_nan);
#endif
}

// The result is right in the first invocation.
fn combine_workgroup(lane: u32, own: vec2u) -> vec2u {
    var kept = own;
    for (var reach = WORKGROUP / 2u; reach > 0u; reach /= 2u) {
        if lane >= reach && lane < 2u * reach {
            tree[lane] = kept;
        }
        workgroupBarrier();
        if lane < reach {
            kept = combine(kept, tree[lane + reach]);
        }
    }
    return kept;
}

@compute @workgroup_size(WORKGROUP)
fn reduce_tiles(invocation: Invocation) {
    let group = group_index(invocation);
    let end = min((group + 1u) * WORKGROUP * RUN, settings.len / 4u);
    var kept = nothing();
    for (var quad = group * WORKGROUP * RUN + invocation.lane; quad < end; quad += WORKGROUP) {
        let bits = input_quads[quad];
        kept = combine(kept, vec2u(bits.x, 4u * quad));
        kept = combine(kept, vec2u(bits.y, 4u * quad + 1u));
        kept = combine(kept, vec2u(bits.z, 4u * quad + 2u));
        kept = combine(kept, vec2u(bits.w, 4u * quad + 3u));
    }
    kept = combine_workgroup(invocation.lane, kept);
    if invocation.lane == 0u && group < arrayLength(&partials) {
        partials[group] = kept;
    }
}

@compute @workgroup_size(WORKGROUP)
fn finish(@builtin(local_invocation_index) lane: u32) {
    var kept = nothing();
    for (var tile = lane; tile < arrayLength(&partials); tile += WORKGROUP) {
        kept = combine(kept, partials[tile]);
    }
    let leftover = (settings.len & ~3u) + lane;
    if leftover < settings.len {
        kept = combine(kept, vec2u(input[leftover], leftover));
    }
    kept = combine_workgroup(lane, kept);
    if lane == 0u {
        result = kept;
    }
}
