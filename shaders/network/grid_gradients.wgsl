// The gradient of a hash grid. Many rows add to one entry in no fixed order, so they add integers,
// whose sum does not depend on it. The unit is as small as the batch's largest gradient allows.

const FIRST_QUAD = #{FIRST_GRID_QUAD}u;

@group(0) @binding(3) var<storage> feature_gradients: array<vec4f>;
// The bits of a positive float, which are ordered as it is, with infinity and NaN on top.
@group(0) @binding(4) var<storage, read_write> peak: atomic<u32>;
@group(0) @binding(5) var<storage> found_peak: f32;
@group(0) @binding(6) var<storage, read_write> counts: array<atomic<i32>>;
@group(0) @binding(7) var<storage, read_write> gradients: array<vec4i>;

fn units_in_peak() -> f32 {
    return 1073741824.0 / f32(batch.rows);
}

@compute @workgroup_size(64)
fn find_peak(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= batch.rows {
        return;
    }
    var peaks = vec4u();
    for (var quad = 0u; quad < batch.feature_quads; quad++) {
        let bits = bitcast<vec4u>(feature_gradients[id.x * batch.feature_quads + quad]);
        peaks = max(peaks, bits & vec4u(0x7fffffffu));
    }
    atomicMax(&peak, max(max(peaks.x, peaks.y), max(peaks.z, peaks.w)));
}

@compute @workgroup_size(64)
fn scatter(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    // Neighboring invocations share a level, whose entries then stay in the cache.
    let level = index_of(id, groups) / batch.rows;
    row = index_of(id, groups) % batch.rows;
    let largest = found_peak;
    if level >= LEVELS || largest < 1e-30 {
        return;
    }
    let pair = feature_gradients[row * batch.feature_quads + level / 2u];
    let units = select(pair.xy, pair.zw, level % 2u == 1u) / largest * units_in_peak();
    let cell = cell_of(point(), level);
    for (var corner = 0u; corner < CORNERS; corner++) {
        let share = vec2i(round(units * weight_of(cell, corner)));
        let at = 2u * entry_of(cell, corner);
        atomicAdd(&counts[at], share.x);
        atomicAdd(&counts[at + 1u], share.y);
    }
}

// A peak that is not finite makes every gradient so.
@compute @workgroup_size(64)
fn to_floats(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let quad = FIRST_QUAD + index_of(id, groups);
    if quad >= arrayLength(&gradients) {
        return;
    }
    gradients[quad] = bitcast<vec4i>(vec4f(gradients[quad]) / units_in_peak() * found_peak);
}
