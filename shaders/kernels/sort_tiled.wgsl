// A pass of the radix sort for a GPU. Each workgroup takes a tile, and sorts it in shared memory
// first, so that its writes coalesce. The template adds `sort_pass.wgsl` and `workgroup_scan.wgsl`.

const TILE = WORKGROUP * ITEMS;
// A counter has 16 bits, so digits `d` and `d + ROWS` share a word.
const ROWS = DIGITS / 2u;
// Copies of the histogram, so that fewer invocations contend for each.
const COPIES = WORKGROUP / DIGITS;

var<workgroup> local_histogram: array<atomic<u32>, DIGITS * COPIES>;

@compute @workgroup_size(WORKGROUP)
fn sort_histogram(invocation: Invocation) {
    let group = group_index(invocation);
    let local_id = invocation.local_id;
    atomicStore(&local_histogram[local_id], 0u);
    workgroupBarrier();
    for (var step = 0u; step < ITEMS; step++) {
        let index = group * TILE + step * WORKGROUP + local_id;
        if index < params.len {
            atomicAdd(&local_histogram[digit_of(keys[index]) * COPIES + local_id % COPIES], 1u);
        }
    }
    workgroupBarrier();
    if local_id <= params.mask && group < params.partitions {
        var sum = 0u;
        for (var copy = 0u; copy < COPIES; copy++) {
            sum += atomicLoad(&local_histogram[local_id * COPIES + copy]);
        }
        histograms[local_id * params.partitions + group] = sum;
    }
}

// The tile's keys, and later its values.
var<workgroup> tile: array<u32, TILE>;
// Each invocation's counter for each digit, by row and then by invocation.
var<workgroup> counters: array<u32, ROWS * WORKGROUP * 33u / 32u>;
// For each digit, what to add to a slot of the sorted tile to get its index in the output.
var<workgroup> digit_offsets: array<u32, DIGITS>;

// Skips a word in every 32, so that neither rows nor runs of counters have bank conflicts.
fn padded(index: u32) -> u32 {
    return index + index / 32u;
}

fn counter_word(digit: u32, local_id: u32) -> u32 {
    return padded(digit % ROWS * WORKGROUP + local_id);
}

fn counter(digit: u32, local_id: u32) -> u32 {
    return (counters[counter_word(digit, local_id)] >> (digit / ROWS * 16u)) & 0xffffu;
}

// Replaces each counter with the sum of those before it.
fn scan_counters(local_id: u32) {
    var own = 0u;
    for (var step = 0u; step < ROWS; step++) {
        own += counters[padded(local_id * ROWS + step)];
    }
    let sums = scan_workgroup(local_id, own);
    // The digits in the high halves come after all those in the low halves.
    var sum = sums.before + (sums.total << 16u);
    for (var step = 0u; step < ROWS; step++) {
        let word = padded(local_id * ROWS + step);
        let next = sum + counters[word];
        counters[word] = sum;
        sum = next;
    }
}

@compute @workgroup_size(WORKGROUP)
fn sort_scatter(invocation: Invocation) {
    let group = group_index(invocation);
    let local_id = invocation.local_id;
    let start = min(group * TILE, params.len);
    let len = min(params.len - start, TILE);
    for (var slot = local_id; slot < len; slot += WORKGROUP) {
        tile[slot] = keys[start + slot];
    }
    for (var row = 0u; row < ROWS; row++) {
        counters[counter_word(row, local_id)] = 0u;
    }
    workgroupBarrier();

    // Each invocation ranks a run of consecutive keys, which keeps equal digits in order.
    var own_keys: array<u32, ITEMS>;
    var slots: array<u32, ITEMS>;
    for (var step = 0u; step < ITEMS; step++) {
        if local_id * ITEMS + step < len {
            own_keys[step] = tile[local_id * ITEMS + step];
            let digit = digit_of(own_keys[step]);
            slots[step] = counter(digit, local_id);
            counters[counter_word(digit, local_id)] += 1u << (digit / ROWS * 16u);
        }
    }
    workgroupBarrier();
    scan_counters(local_id);
    workgroupBarrier();

    if local_id <= params.mask && group < params.partitions {
        digit_offsets[local_id] = histograms[local_id * params.partitions + group] - counter(local_id, 0u);
    }
    for (var step = 0u; step < ITEMS; step++) {
        if local_id * ITEMS + step < len {
            slots[step] += counter(digit_of(own_keys[step]), local_id);
            tile[slots[step]] = own_keys[step];
        }
    }
    workgroupBarrier();

    var destinations: array<u32, ITEMS>;
    for (var step = 0u; step < ITEMS; step++) {
        let slot = step * WORKGROUP + local_id;
        if slot < len {
            let key = tile[slot];
            destinations[step] = digit_offsets[digit_of(key)] + slot;
            sorted_keys[destinations[step]] = key;
        }
    }

#ifdef PAIRS
    workgroupBarrier();
    for (var step = 0u; step < ITEMS; step++) {
        if local_id * ITEMS + step < len {
            tile[slots[step]] = values[start + local_id * ITEMS + step];
        }
    }
    workgroupBarrier();
    for (var step = 0u; step < ITEMS; step++) {
        let slot = step * WORKGROUP + local_id;
        if slot < len {
            sorted_values[destinations[step]] = tile[slot];
        }
    }
#endif
}
