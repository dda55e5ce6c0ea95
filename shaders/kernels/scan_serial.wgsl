// Prefix sums for a software driver. An invocation takes a long run, four numbers at a time.
// `add_up` gives each run's total, and `scan` starts each run from the sum of those before.

#import bevy_kompute::common::{Invocation, WORKGROUP, global_index}

alias Number = #{NUMBER};
alias Quad = vec4<Number>;
const RUN = #{RUN}u;

struct Settings {
    len: u32,
    is_inclusive: u32,
}

var<immediate> settings: Settings;
@group(0) @binding(0) var<storage, read> input: array<Number>;
@group(0) @binding(1) var<storage, read_write> output: array<Number>;
// For each run, the sum up to its end. The last run's is not read.
@group(0) @binding(2) var<storage, read> carries: array<Number>;
// The input and output again, without the last numbers that do not make four.
@group(0) @binding(3) var<storage, read> input_quads: array<Quad>;
@group(0) @binding(4) var<storage, read_write> output_quads: array<Quad>;

fn terms(numbers: Quad) -> Quad {
#ifdef FLAGS
    return min(numbers, Quad(1u));
#else
    return numbers;
#endif
}

// The last run's total is never needed, and the others are whole.
@compute @workgroup_size(WORKGROUP)
fn add_up(invocation: Invocation) {
    let run = global_index(invocation);
    let end = min((run + 1u) * RUN, settings.len) / 4u;
    var sums = Quad();
    for (var quad = run * RUN / 4u; quad < end; quad++) {
        sums += terms(input_quads[quad]);
    }
    if run < arrayLength(&output) {
        output[run] = (sums.x + sums.y) + (sums.z + sums.w);
    }
}

@compute @workgroup_size(WORKGROUP)
fn scan(invocation: Invocation) {
    let run = global_index(invocation);
    let start = run * RUN;
    let end = min(start + RUN, settings.len);
    let is_inclusive = settings.is_inclusive != 0u;
    // The carry is added last, so that a large float does not swallow each small one.
    var carry = Number(0);
    if run > 0u && start < end {
        carry = carries[run - 1u];
    }
    var sum = Number(0);
    for (var quad = start / 4u; quad < end / 4u; quad++) {
        var sums = terms(input_quads[quad]);
        sums.x += sum;
        sums.y += sums.x;
        sums.z += sums.y;
        sums.w += sums.z;
        output_quads[quad] = carry + select(Quad(sum, sums.xyz), sums, is_inclusive);
        sum = sums.w;
    }
    for (var index = max(start, end & ~3u); index < end; index++) {
        let next = sum + terms(Quad(input[index])).x;
        output[index] = carry + select(sum, next, is_inclusive);
        sum = next;
    }
}
