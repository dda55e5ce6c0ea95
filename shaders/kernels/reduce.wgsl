// Reduces numbers to one. `reduce_tiles` gives a partial result for each workgroup's tile, and a
// single workgroup of `reduce_partials` combines those in a fixed order.

#import rust::ReduceParams

alias Number = #{NUMBER};
const VEC4_ITEMS = ITEMS / 4u;

var<immediate> params: ReduceParams;
@group(0) @binding(0) var<storage, read> input: array<u32>;
// The input again, as `vec4`s. The last `len % 4` numbers are left out.
@group(0) @binding(1) var<storage, read> input_vec4s: array<vec4u>;
// Each is a number's bits and its index.
@group(0) @binding(2) var<storage, read_write> partials: array<vec2u>;
@group(0) @binding(3) var<storage, read_write> result: vec2u;

var<workgroup> tree: array<vec2u, WORKGROUP>;

fn identity() -> vec2u {
    return vec2u(params.identity, 0xffffffffu);
}

fn combine(total: vec2u, other: vec2u) -> vec2u {
#ifdef SUM
    return vec2u(bitcast<u32>(bitcast<Number>(total.x) + bitcast<Number>(other.x)), 0u);
#else
    let keys = sort_keys(vec4u(total.x, other.x, 0u, 0u), params.flips);
    let is_better = keys.y < keys.x || (keys.y == keys.x && other.y < total.y);
    // Only floats flip by sign. A driver may assume that they are never NaN, so this tests the bits.
    let is_nan = params.flips.y != 0u && (other.x & 0x7fffffffu) > 0x7f800000u;
    return select(total, other, is_better && !is_nan);
#endif
}

// A tree reduction. Only the first invocation gets the result.
fn combine_workgroup(local_id: u32, own: vec2u) -> vec2u {
    var total = own;
    for (var stride = WORKGROUP / 2u; stride > 0u; stride /= 2u) {
        if local_id >= stride && local_id < 2u * stride {
            tree[local_id] = total;
        }
        workgroupBarrier();
        if local_id < stride {
            total = combine(total, tree[local_id + stride]);
        }
    }
    return total;
}

@compute @workgroup_size(WORKGROUP)
fn reduce_tiles(invocation: Invocation) {
    let group = group_index(invocation);
    let end = min((group + 1u) * WORKGROUP * VEC4_ITEMS, params.len / 4u);
    var total = identity();
    for (var at = group * WORKGROUP * VEC4_ITEMS + invocation.local_id; at < end; at += WORKGROUP) {
        let bits = input_vec4s[at];
        total = combine(total, vec2u(bits.x, 4u * at));
        total = combine(total, vec2u(bits.y, 4u * at + 1u));
        total = combine(total, vec2u(bits.z, 4u * at + 2u));
        total = combine(total, vec2u(bits.w, 4u * at + 3u));
    }
    total = combine_workgroup(invocation.local_id, total);
    if invocation.local_id == 0u && group < arrayLength(&partials) {
        partials[group] = total;
    }
}

@compute @workgroup_size(WORKGROUP)
fn reduce_partials(@builtin(local_invocation_index) local_id: u32) {
    var total = identity();
    for (var tile = local_id; tile < arrayLength(&partials); tile += WORKGROUP) {
        total = combine(total, partials[tile]);
    }
    let leftover = (params.len & ~3u) + local_id;
    if leftover < params.len {
        total = combine(total, vec2u(input[leftover], leftover));
    }
    total = combine_workgroup(local_id, total);
    if local_id == 0u {
        result = total;
    }
}
