// A prefix sum over the invocations of one workgroup.

#define_import_path bevy_kompute::workgroup_scan

#import bevy_kompute::common::WORKGROUP

struct Sums {
    // Of the invocations before this one.
    before: #{NUMBER},
    total: #{NUMBER},
}

// Each step reads one half and writes the other, so it needs only one barrier.
var<workgroup> halves: array<#{NUMBER}, 2u * WORKGROUP>;

// All invocations must call it together, and only once.
fn scan_workgroup(lane: u32, value: #{NUMBER}) -> Sums {
    var sum = value;
    var half = 0u;
    for (var reach = 1u; reach < WORKGROUP; reach *= 2u) {
        halves[half + lane] = sum;
        workgroupBarrier();
        if lane >= reach {
            sum += halves[half + lane - reach];
        }
        half = WORKGROUP - half;
    }
    halves[half + lane] = sum;
    workgroupBarrier();
    let before = select(#{NUMBER}(0), halves[half + max(lane, 1u) - 1u], lane > 0u);
    return Sums(before, halves[half + WORKGROUP - 1u]);
}
