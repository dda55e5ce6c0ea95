// Turns a number of elements, in the first count, into the counts of an indirect dispatch.

var<immediate> per_group: u32;
@group(0) @binding(0) var<storage, read_write> counts: array<u32, 3>;

@compute @workgroup_size(1)
fn count_groups() {
    let elements = counts[0];
    counts = array(elements / per_group + u32(elements % per_group != 0u), 1u, 1u);
}
