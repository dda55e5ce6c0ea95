// Checks the counts of an indirect dispatch. Counts past the device's limit are undefined
// behaviour in Vulkan, so they become zero here, and the host reports what was asked for.

struct Counts {
    asked: array<u32, 3>,
    allowed: array<u32, 3>,
    // The last counts that were refused, which outlast the runs after them.
    refused: array<u32, 3>,
}

struct Limit {
    x: u32,
    y: u32,
    z: u32,
}

@group(0) @binding(0) var<storage, read_write> counts: Counts;
var<immediate> limit: Limit;

@compute @workgroup_size(1)
fn main() {
    let asked = vec3u(counts.asked[0], counts.asked[1], counts.asked[2]);
    let allowed = select(vec3u(), asked, all(asked <= vec3u(limit.x, limit.y, limit.z)));
    counts.allowed = array(allowed.x, allowed.y, allowed.z);
    if any(allowed != asked) && all(asked != vec3u()) {
        counts.refused = counts.asked;
    }
}
