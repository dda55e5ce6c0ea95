// A pass of the radix sort for a GPU: 4-bit digits, and a tile for each workgroup. The tile is put
// in order in shared memory first, so that neighboring invocations write neighboring keys.

#import bevy_kompute::common::{Invocation, WORKGROUP, group_index}
#import bevy_kompute::sort_pass::{
    digit_of, keys, settings, sorted_keys, sorted_values, tallies, values,
}
#import bevy_kompute::workgroup_scan::scan_workgroup

const RUN = #{RUN}u;
const TILE = WORKGROUP * RUN;
const DIGITS = 16u;
// A counter has 16 bits, so digits `d` and `d + ROWS` share a word.
const ROWS = DIGITS / 2u;
// Copies of the tally, so that fewer invocations contend for each.
const COPIES = WORKGROUP / DIGITS;

var<workgroup> tally: array<atomic<u32>, DIGITS * COPIES>;

@compute @workgroup_size(WORKGROUP)
fn count(invocation: Invocation) {
    let group = group_index(invocation);
    let lane = invocation.lane;
    atomicStore(&tally[lane], 0u);
    workgroupBarrier();
    for (var step = 0u; step < RUN; step++) {
        let index = group * TILE + step * WORKGROUP + lane;
        if index < settings.len {
            atomicAdd(&tally[digit_of(keys[index]) * COPIES + lane % COPIES], 1u);
        }
    }
    workgroupBarrier();
    if lane <= settings.mask && group < settings.parts {
        var sum = 0u;
        for (var copy = 0u; copy < COPIES; copy++) {
            sum += atomicLoad(&tally[lane * COPIES + copy]);
        }
        tallies[lane * settings.parts + group] = sum;
    }
}

// The tile's keys, and later its values.
var<workgroup> tile: array<u32, TILE>;
// Each invocation's counter for each digit, by row and then by invocation.
var<workgroup> counters: array<u32, ROWS * WORKGROUP * 33u / 32u>;
// For each digit, what takes a slot of the ordered tile to its place in the output.
var<workgroup> shifts: array<u32, DIGITS>;

// Skips a word in every 32, so that both rows and runs of counters spread over the memory's banks.
fn padded(index: u32) -> u32 {
    return index + index / 32u;
}

fn counter_word(digit: u32, lane: u32) -> u32 {
    return padded(digit % ROWS * WORKGROUP + lane);
}

fn counter(digit: u32, lane: u32) -> u32 {
    return (counters[counter_word(digit, lane)] >> (digit / ROWS * 16u)) & 0xffffu;
}

// Replaces each counter with the sum of those before it.
fn scan_counters(lane: u32) {
    var own = 0u;
    for (var step = 0u; step < ROWS; step++) {
        own += counters[padded(lane * ROWS + step)];
    }
    let sums = scan_workgroup(lane, own);
    // The digits in the high halves come after all those in the low halves.
    var sum = sums.before + (sums.total << 16u);
    for (var step = 0u; step < ROWS; step++) {
        let word = padded(lane * ROWS + step);
        let next = sum + counters[word];
        counters[word] = sum;
        sum = next;
    }
}

@compute @workgroup_size(WORKGROUP)
fn scatter(invocation: Invocation) {
    let group = group_index(invocation);
    let lane = invocation.lane;
    let start = min(group * TILE, settings.len);
    let len = min(settings.len - start, TILE);
    for (var slot = lane; slot < len; slot += WORKGROUP) {
        tile[slot] = keys[start + slot];
    }
    for (var row = 0u; row < ROWS; row++) {
        counters[counter_word(row, lane)] = 0u;
    }
    workgroupBarrier();

    // Each invocation ranks a run of consecutive keys, which keeps equal digits in order.
    var own_keys: array<u32, RUN>;
    var slots: array<u32, RUN>;
    for (var step = 0u; step < RUN; step++) {
        if lane * RUN + step < len {
            own_keys[step] = tile[lane * RUN + step];
            let digit = digit_of(own_keys[step]);
            slots[step] = counter(digit, lane);
            counters[counter_word(digit, lane)] += 1u << (digit / ROWS * 16u);
        }
    }
    workgroupBarrier();
    scan_counters(lane);
    workgroupBarrier();

    if lane <= settings.mask && group < settings.parts {
        shifts[lane] = tallies[lane * settings.parts + group] - counter(lane, 0u);
    }
    for (var step = 0u; step < RUN; step++) {
        if lane * RUN + step < len {
            slots[step] += counter(digit_of(own_keys[step]), lane);
            tile[slots[step]] = own_keys[step];
        }
    }
    workgroupBarrier();

    var places: array<u32, RUN>;
    for (var step = 0u; step < RUN; step++) {
        let slot = step * WORKGROUP + lane;
        if slot < len {
            let key = tile[slot];
            places[step] = shifts[digit_of(key)] + slot;
            sorted_keys[places[step]] = key;
        }
    }

#ifdef PAIRS
    workgroupBarrier();
    for (var step = 0u; step < RUN; step++) {
        if lane * RUN + step < len {
            tile[slots[step]] = values[start + lane * RUN + step];
        }
    }
    workgroupBarrier();
    for (var step = 0u; step < RUN; step++) {
        let slot = step * WORKGROUP + lane;
        if slot < len {
            sorted_values[places[step]] = tile[slot];
        }
    }
#endif
}
