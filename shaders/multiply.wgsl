// Multiplies two arrays element by element. The host declares the alias `Number` in front.

@group(0) @binding(0) var<storage, read> left: array<Number>;
@group(0) @binding(1) var<storage, read> right: array<Number>;
@group(0) @binding(2) var<storage, read_write> product: array<Number>;

const WORKGROUP = 128u;

// The workgroups are laid out in rows, because one axis holds too few for a long array.
@compute @workgroup_size(WORKGROUP)
fn main(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let i = id.y * groups.x * WORKGROUP + id.x;
    if i < arrayLength(&product) {
        product[i] = left[i] * right[i];
    }
}
