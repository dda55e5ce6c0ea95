// What both variants of a radix sort's pass share. `count` tallies the digits in each part of the
// keys, a scan turns the tallies into places, and `scatter` moves the keys there.

#define_import_path bevy_kompute::sort_pass

#import bevy_kompute::common::ranks_of

struct Settings {
    // See `ranks_of`.
    flips: vec2u,
    len: u32,
    parts: u32,
    shift: u32,
    mask: u32,
}

var<immediate> settings: Settings;
@group(0) @binding(0) var<storage, read> keys: array<u32>;
// By digit, then by part, which is the order of a stable sort.
@group(0) @binding(1) var<storage, read_write> tallies: array<u32>;
@group(0) @binding(2) var<storage, read_write> sorted_keys: array<u32>;
@group(0) @binding(3) var<storage, read> values: array<u32>;
@group(0) @binding(4) var<storage, read_write> sorted_values: array<u32>;

fn digits_of(four_keys: vec4u) -> vec4u {
    return (ranks_of(four_keys, settings.flips) >> vec4u(settings.shift)) & vec4u(settings.mask);
}

fn digit_of(key: u32) -> u32 {
    return digits_of(vec4u(key)).x;
}
