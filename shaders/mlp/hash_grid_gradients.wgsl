// The gradient of a hash grid. Many rows add to one entry in no fixed order, so they add fixed-point
// integers, whose sum does not depend on the order. The scale is as fine as the batch's largest
// gradient allows. The template adds `encode.wgsl` and `hash_grid.wgsl`.

const FIRST_VEC4 = #{FIRST_VEC4}u;

@group(0) @binding(3) var<storage> feature_gradients: array<vec4f>;
// The largest magnitude among the gradients. The bits of positive floats are in the same order as
// the floats, with infinity and NaN on top. `max_magnitude` is the same memory, read as a float.
@group(0) @binding(4) var<storage, read_write> max_bits: atomic<u32>;
@group(0) @binding(5) var<storage> max_magnitude: f32;
@group(0) @binding(6) var<storage, read_write> fixed_point_sums: array<atomic<i32>>;
@group(0) @binding(7) var<storage, read_write> gradients: array<vec4i>;

fn fixed_point_scale() -> f32 {
    return 1073741824.0 / f32(params.rows);
}

@compute @workgroup_size(WORKGROUP)
fn hash_grid_max(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= params.rows {
        return;
    }
    var maxima = vec4u();
    for (var vec4_index = 0u; vec4_index < params.feature_vec4s; vec4_index++) {
        let bits = bitcast<vec4u>(feature_gradients[id.x * params.feature_vec4s + vec4_index]);
        maxima = max(maxima, bits & vec4u(0x7fffffffu));
    }
    atomicMax(&max_bits, max(max(maxima.x, maxima.y), max(maxima.z, maxima.w)));
}

@compute @workgroup_size(WORKGROUP)
fn hash_grid_scatter(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    // Neighboring invocations share a level, whose entries then stay in the cache.
    let level = index_of(id, groups) / params.rows;
    row = index_of(id, groups) % params.rows;
    let largest = max_magnitude;
    if level >= LEVELS || largest < 1e-30 {
        return;
    }
    let pair = feature_gradients[row * params.feature_vec4s + level / 2u];
    let units = select(pair.xy, pair.zw, level % 2u == 1u) / largest * fixed_point_scale();
    let cell = cell_of(point(), level);
    for (var corner = 0u; corner < CORNERS; corner++) {
        let share = vec2i(round(units * weight_of(cell, corner)));
        let at = 2u * entry_of(cell, corner);
        atomicAdd(&fixed_point_sums[at], share.x);
        atomicAdd(&fixed_point_sums[at + 1u], share.y);
    }
}

// If the largest magnitude is not finite, no gradient is, and the optimizer skips the step.
@compute @workgroup_size(WORKGROUP)
fn hash_grid_to_floats(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let vec4_index = FIRST_VEC4 + index_of(id, groups);
    if vec4_index >= arrayLength(&gradients) {
        return;
    }
    gradients[vec4_index] = bitcast<vec4i>(vec4f(gradients[vec4_index]) / fixed_point_scale() * max_magnitude);
}
