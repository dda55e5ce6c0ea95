// What both variants of a radix sort's pass share. `sort_histogram` counts the digits in each
// partition of the keys, an exclusive scan turns the counts into offsets, and `sort_scatter` moves
// the keys to those offsets.

#import rust::SortParams

// The values that a digit can have.
const DIGITS = 1u << #{DIGIT_BITS}u;

var<immediate> params: SortParams;
@group(0) @binding(0) var<storage, read> keys: array<u32>;
// Ordered by digit and then by partition, which is the order of a stable sort.
@group(0) @binding(1) var<storage, read_write> histograms: array<u32>;
@group(0) @binding(2) var<storage, read_write> sorted_keys: array<u32>;
@group(0) @binding(3) var<storage, read> values: array<u32>;
@group(0) @binding(4) var<storage, read_write> sorted_values: array<u32>;

fn digits_of(four_keys: vec4u) -> vec4u {
    return (sort_keys(four_keys, params.flips) >> vec4u(params.shift)) & vec4u(params.mask);
}

fn digit_of(key: u32) -> u32 {
    return digits_of(vec4u(key)).x;
}
