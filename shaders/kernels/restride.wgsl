// Copies a matrix to one with another row stride, and fills the padding with zeros.

#import rust::RestrideParams

var<immediate> params: RestrideParams;

@group(0) @binding(0) var<storage> source: array<f32>;
@group(0) @binding(1) var<storage, read_write> copy: array<f32>;

const WORKGROUP = 128u;

@compute @workgroup_size(WORKGROUP)
fn restride(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let index = id.y * groups.x * WORKGROUP + id.x;
    let row = index / params.copy_stride;
    let column = index % params.copy_stride;
    if row < params.rows && column < params.columns {
        copy[index] = source[row * params.source_stride + column];
    } else if row < params.rows {
        copy[index] = 0.0;
    }
}
