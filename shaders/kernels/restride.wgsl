// Copies a matrix to one whose rows are of another length, and pads them with zeros.

struct Shape {
    rows: u32,
    columns: u32,
    source_stride: u32,
    copy_stride: u32,
}

var<immediate> shape: Shape;

@group(0) @binding(0) var<storage> source: array<f32>;
@group(0) @binding(1) var<storage, read_write> copy: array<f32>;

@compute @workgroup_size(128)
fn restride(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let index = id.y * groups.x * 128u + id.x;
    let row = index / shape.copy_stride;
    let column = index % shape.copy_stride;
    if row < shape.rows && column < shape.columns {
        copy[index] = source[row * shape.source_stride + column];
    } else if row < shape.rows {
        copy[index] = 0.0;
    }
}
