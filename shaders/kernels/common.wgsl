// What the built-in kernels share.

#define_import_path bevy_kompute::common

const WORKGROUP = #{WORKGROUP}u;

// Workgroups are laid out in rows, because an axis may hold only 65,535. The last row may have
// some to spare.
struct Invocation {
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) lane: u32,
}

fn group_index(invocation: Invocation) -> u32 {
    return invocation.group.y * invocation.groups.x + invocation.group.x;
}

fn global_index(invocation: Invocation) -> u32 {
    return group_index(invocation) * WORKGROUP + invocation.lane;
}

// Turns numbers' bits into unsigned numbers in the same order. `flips.x` has the bits to flip in
// every number, and `flips.y` those to flip as well where the sign is set.
fn ranks_of(bits: vec4u, flips: vec2u) -> vec4u {
    let signs = bitcast<vec4u>(bitcast<vec4i>(bits) >> vec4u(31u));
    return bits ^ vec4u(flips.x) ^ (signs & vec4u(flips.y));
}
