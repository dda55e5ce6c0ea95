// A pass of the radix sort for a software driver: 8-bit digits, and a long run for each invocation,
// which it reads four keys at a time.

#import bevy_kompute::common::{Invocation, WORKGROUP, global_index}
#import bevy_kompute::sort_pass::{
    digit_of, digits_of, keys, settings, sorted_keys, sorted_values, tallies, values,
}

const RUN = #{RUN}u;

// The keys and values again, without the last ones that do not make four.
@group(0) @binding(5) var<storage, read> key_quads: array<vec4u>;
@group(0) @binding(6) var<storage, read> value_quads: array<vec4u>;

var<private> counters: array<u32, 256>;

fn take(digit: u32) -> u32 {
    let place = counters[digit];
    counters[digit] = place + 1u;
    return place;
}

@compute @workgroup_size(WORKGROUP)
fn count(invocation: Invocation) {
    let run = global_index(invocation);
    if run >= settings.parts {
        return;
    }
    let end = min((run + 1u) * RUN, settings.len);
    for (var quad = run * RUN / 4u; quad < end / 4u; quad++) {
        let digits = digits_of(key_quads[quad]);
        take(digits.x);
        take(digits.y);
        take(digits.z);
        take(digits.w);
    }
    for (var index = end & ~3u; index < end; index++) {
        take(digit_of(keys[index]));
    }
    for (var digit = 0u; digit <= settings.mask; digit++) {
        tallies[digit * settings.parts + run] = counters[digit];
    }
}

fn put(digit: u32, key: u32, value: u32) {
    let place = take(digit);
    sorted_keys[place] = key;
#ifdef PAIRS
    sorted_values[place] = value;
#endif
}

@compute @workgroup_size(WORKGROUP)
fn scatter(invocation: Invocation) {
    let run = global_index(invocation);
    if run >= settings.parts {
        return;
    }
    for (var digit = 0u; digit <= settings.mask; digit++) {
        counters[digit] = tallies[digit * settings.parts + run];
    }
    let end = min((run + 1u) * RUN, settings.len);
    var four_values = vec4u();
    for (var quad = run * RUN / 4u; quad < end / 4u; quad++) {
        let four_keys = key_quads[quad];
        let digits = digits_of(four_keys);
#ifdef PAIRS
        four_values = value_quads[quad];
#endif
        put(digits.x, four_keys.x, four_values.x);
        put(digits.y, four_keys.y, four_values.y);
        put(digits.z, four_keys.z, four_values.z);
        put(digits.w, four_keys.w, four_values.w);
    }
    for (var index = end & ~3u; index < end; index++) {
#ifdef PAIRS
        four_values.x = values[index];
#endif
        put(digit_of(keys[index]), keys[index], four_values.x);
    }
}
