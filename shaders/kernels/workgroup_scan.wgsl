// A prefix sum (Hillis-Steele) over the invocations of one workgroup.

struct Sums {
    // The sum over the invocations before this one.
    before: #{NUMBER},
    total: #{NUMBER},
}

// Each step reads one half and writes the other, so it needs only one barrier.
var<workgroup> halves: array<#{NUMBER}, 2u * WORKGROUP>;

// All invocations must call it together, and only once.
fn scan_workgroup(local_id: u32, value: #{NUMBER}) -> Sums {
    var sum = value;
    var half = 0u;
    for (var stride = 1u; stride < WORKGROUP; stride *= 2u) {
        halves[half + local_id] = sum;
        workgroupBarrier();
        if local_id >= stride {
            sum += halves[half + local_id - stride];
        }
        half = WORKGROUP - half;
    }
    halves[half + local_id] = sum;
    workgroupBarrier();
    let before = select(#{NUMBER}(0), halves[half + max(local_id, 1u) - 1u], local_id > 0u);
    return Sums(before, halves[half + WORKGROUP - 1u]);
}
