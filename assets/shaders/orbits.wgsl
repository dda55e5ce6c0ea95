// Gravity between all pairs of bodies. The three arrays are mirrored components, with one row for
// each entity. Edit it while the demo runs.

#import rust::TransformRow

@group(0) @binding(0) var<storage, read_write> places: array<TransformRow>;
@group(0) @binding(1) var<storage, read_write> velocities: array<vec2f>;
@group(0) @binding(2) var<storage, read> masses: array<f32>;
var<immediate> seconds: f32;

override softening: f32;

const WORKGROUP = 64u;

// The places and masses of one tile of bodies, which the workgroup loads together.
var<workgroup> tile: array<vec3f, WORKGROUP>;

@compute @workgroup_size(WORKGROUP)
fn drift(@builtin(global_invocation_id) id: vec3u) {
    if id.x < arrayLength(&places) {
        places[id.x].translation += vec3f(velocities[id.x] * seconds, 0.0);
    }
}

// A place and a mass. The last tile is filled with bodies that have none.
fn body(index: u32) -> vec3f {
    if index >= arrayLength(&masses) {
        return vec3f();
    }
    return vec3f(places[index].translation.xy, masses[index]);
}

@compute @workgroup_size(WORKGROUP)
fn kick(@builtin(global_invocation_id) id: vec3u, @builtin(local_invocation_index) local: u32) {
    let here = body(id.x).xy;
    var pull = vec2f();
    for (var first = 0u; first < arrayLength(&masses); first += WORKGROUP) {
        tile[local] = body(first + local);
        workgroupBarrier();
        for (var i = 0u; i < WORKGROUP; i++) {
            let offset = tile[i].xy - here;
            let nearness = inverseSqrt(dot(offset, offset) + softening * softening);
            pull += offset * tile[i].z * nearness * nearness * nearness;
        }
        workgroupBarrier();
    }
    if id.x < arrayLength(&velocities) {
        velocities[id.x] += pull * seconds;
    }
}
