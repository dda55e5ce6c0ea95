// A sum over a workgroup, in a fixed order, so that a run can be repeated exactly.

const LANES = #{LANES}u;

var<workgroup> partial_sums: array<f32, LANES>;

// All lanes call it, and all get the sum.
fn sum_lanes(lane: u32, value: f32) -> f32 {
    partial_sums[lane] = value;
    workgroupBarrier();
    var sum = 0.0;
    for (var other = 0u; other < LANES; other++) {
        sum += partial_sums[other];
    }
    workgroupBarrier();
    return sum;
}
