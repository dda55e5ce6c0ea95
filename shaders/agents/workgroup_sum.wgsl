// A sum over a workgroup, in a fixed order, so that a run can be repeated exactly.

const SUM_WORKGROUP = #{SUM_WORKGROUP}u;

var<workgroup> partial_sums: array<f32, SUM_WORKGROUP>;

// All invocations call it, and all get the sum.
fn workgroup_sum(local_index: u32, value: f32) -> f32 {
    partial_sums[local_index] = value;
    workgroupBarrier();
    var sum = 0.0;
    for (var other = 0u; other < SUM_WORKGROUP; other++) {
        sum += partial_sums[other];
    }
    workgroupBarrier();
    return sum;
}
