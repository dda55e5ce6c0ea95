// How a kernel divides its elements among workgroups and invocations: `Tiling` in `profile.rs`.

const WORKGROUP = #{WORKGROUP}u;
// The elements that each invocation takes.
const ITEMS = #{ITEMS}u;

// Workgroups are laid out in rows, because an axis may hold only 65,535. The last row may have
// more workgroups than are needed.
struct Invocation {
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local_id: u32,
}

fn group_index(invocation: Invocation) -> u32 {
    return invocation.group.y * invocation.groups.x + invocation.group.x;
}

fn global_index(invocation: Invocation) -> u32 {
    return group_index(invocation) * WORKGROUP + invocation.local_id;
}
