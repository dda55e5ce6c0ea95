// A pass of the radix sort for a software driver. Each invocation takes one long chunk, which it reads
// four keys at a time. The template adds `sort_pass.wgsl`.

// The keys and values again, as `vec4`s. The last `len % 4` of each are left out.
@group(0) @binding(5) var<storage, read> key_vec4s: array<vec4u>;
@group(0) @binding(6) var<storage, read> value_vec4s: array<vec4u>;

var<private> counters: array<u32, DIGITS>;

fn increment(digit: u32) -> u32 {
    let offset = counters[digit];
    counters[digit] = offset + 1u;
    return offset;
}

@compute @workgroup_size(WORKGROUP)
fn sort_histogram(invocation: Invocation) {
    let chunk = global_index(invocation);
    if chunk >= params.partitions {
        return;
    }
    let end = min((chunk + 1u) * ITEMS, params.len);
    for (var vec4_index = chunk * ITEMS / 4u; vec4_index < end / 4u; vec4_index++) {
        let digits = digits_of(key_vec4s[vec4_index]);
        increment(digits.x);
        increment(digits.y);
        increment(digits.z);
        increment(digits.w);
    }
    for (var index = end & ~3u; index < end; index++) {
        increment(digit_of(keys[index]));
    }
    for (var digit = 0u; digit <= params.mask; digit++) {
        histograms[digit * params.partitions + chunk] = counters[digit];
    }
}

fn scatter_one(digit: u32, key: u32, value: u32) {
    let offset = increment(digit);
    sorted_keys[offset] = key;
#ifdef PAIRS
    sorted_values[offset] = value;
#endif
}

@compute @workgroup_size(WORKGROUP)
fn sort_scatter(invocation: Invocation) {
    let chunk = global_index(invocation);
    if chunk >= params.partitions {
        return;
    }
    for (var digit = 0u; digit <= params.mask; digit++) {
        counters[digit] = histograms[digit * params.partitions + chunk];
    }
    let end = min((chunk + 1u) * ITEMS, params.len);
    var four_values = vec4u();
    for (var vec4_index = chunk * ITEMS / 4u; vec4_index < end / 4u; vec4_index++) {
        let four_keys = key_vec4s[vec4_index];
        let digits = digits_of(four_keys);
#ifdef PAIRS
        four_values = value_vec4s[vec4_index];
#endif
        scatter_one(digits.x, four_keys.x, four_values.x);
        scatter_one(digits.y, four_keys.y, four_values.y);
        scatter_one(digits.z, four_keys.z, four_values.z);
        scatter_one(digits.w, four_keys.w, four_values.w);
    }
    for (var index = end & ~3u; index < end; index++) {
#ifdef PAIRS
        four_values.x = values[index];
#endif
        scatter_one(digit_of(keys[index]), keys[index], four_values.x);
    }
}
