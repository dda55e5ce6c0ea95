// Prefix sums for a software driver, by reduce-then-scan. Each invocation takes one long chunk, four
// numbers at a time. `scan_totals` gives each chunk's total, and `scan` starts each chunk from the
// sum of those before it.

#import rust::ScanParams

alias Number = #{NUMBER};
alias Number4 = vec4<Number>;

var<immediate> params: ScanParams;
@group(0) @binding(0) var<storage, read> input: array<Number>;
@group(0) @binding(1) var<storage, read_write> output: array<Number>;
// For each chunk, the sum up to its end. The last chunk's is not read.
@group(0) @binding(2) var<storage, read> carries: array<Number>;
// The input and output again, as `vec4`s. The last `len % 4` numbers are left out.
@group(0) @binding(3) var<storage, read> input_vec4s: array<Number4>;
@group(0) @binding(4) var<storage, read_write> output_vec4s: array<Number4>;

fn terms(numbers: Number4) -> Number4 {
#ifdef FLAGS
    return min(numbers, Number4(1u));
#else
    return numbers;
#endif
}

// The last chunk's total is never needed, and all the other chunks are full.
@compute @workgroup_size(WORKGROUP)
fn scan_totals(invocation: Invocation) {
    let chunk = global_index(invocation);
    let end = min((chunk + 1u) * ITEMS, params.len) / 4u;
    var sums = Number4();
    for (var vec4_index = chunk * ITEMS / 4u; vec4_index < end; vec4_index++) {
        sums += terms(input_vec4s[vec4_index]);
    }
    if chunk < arrayLength(&output) {
        output[chunk] = (sums.x + sums.y) + (sums.z + sums.w);
    }
}

@compute @workgroup_size(WORKGROUP)
fn scan(invocation: Invocation) {
    let chunk = global_index(invocation);
    let start = chunk * ITEMS;
    let end = min(start + ITEMS, params.len);
    let is_inclusive = params.is_inclusive != 0u;
    // The carry is added last, so that a large float does not swallow each small one.
    var carry = Number(0);
    if chunk > 0u && start < end {
        carry = carries[chunk - 1u];
    }
    var sum = Number(0);
    for (var vec4_index = start / 4u; vec4_index < end / 4u; vec4_index++) {
        var sums = terms(input_vec4s[vec4_index]);
        sums.x += sum;
        sums.y += sums.x;
        sums.z += sums.y;
        sums.w += sums.z;
        output_vec4s[vec4_index] = carry + select(Number4(sum, sums.xyz), sums, is_inclusive);
        sum = sums.w;
    }
    for (var index = max(start, end & ~3u); index < end; index++) {
        let next = sum + terms(Number4(input[index])).x;
        output[index] = carry + select(sum, next, is_inclusive);
        sum = next;
    }
}
