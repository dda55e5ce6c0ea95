// Sums the partial gradients that a backward pass leaves, in a fixed order.

#import rust::GradientParams

const WORKGROUP = #{WORKGROUP}u;

var<immediate> params: GradientParams;

@group(0) @binding(0) var<storage, read_write> gradients: array<PackedVec4>;
@group(0) @binding(1) var<storage> partial_gradients: array<PackedVec4>;

// Stores the sum in `gradients`, and returns it.
fn sum_partials(vec4_index: u32) -> vec4f {
    var sum = unpack_vec4(partial_gradients[vec4_index]);
    for (var partial = 1u; partial < params.partials; partial++) {
        sum += unpack_vec4(partial_gradients[partial * params.partial_vec4s + vec4_index]);
    }
    gradients[vec4_index] = pack_vec4(sum);
    return sum;
}

@compute @workgroup_size(WORKGROUP)
fn sum_gradients(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) local_id: u32) {
    let end = min((group.x + 1u) * params.vec4s_per_group, params.partial_vec4s);
    for (var at = group.x * params.vec4s_per_group + local_id; at < end; at += WORKGROUP) {
        sum_partials(at);
    }
}
