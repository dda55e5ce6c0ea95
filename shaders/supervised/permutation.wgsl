// The order in which samples are drawn. Each epoch has its own permutation, which is computed and
// not stored, so the optimizer's count of steps is all the state that a checkpoint needs.

#import bevy_kompute::random::threefry

fn scramble(value: u32) -> u32 {
    let once = (value ^ (value >> 16u)) * 0x7feb352du;
    let twice = (once ^ (once >> 15u)) * 0x846ca68bu;
    return twice ^ (twice >> 16u);
}

fn two_rounds(halves: vec2u, key: u32, mask: u32) -> vec2u {
    let left = halves.x ^ (scramble(halves.y + key) & mask);
    return vec2u(left, halves.y ^ (scramble(left + ~key) & mask));
}

// A Feistel network permutes the numbers below a power of four. Applying it again until the result
// is below `len` (cycle walking) permutes the numbers below `len`.
fn shuffled(place: u32, len: u32, key: vec2u) -> u32 {
    let bits = firstLeadingBit(max(len - 1u, 1u)) / 2u + 1u;
    let mask = (1u << bits) - 1u;
    var index = place;
    loop {
        var halves = vec2u(index >> bits, index & mask);
        halves = two_rounds(two_rounds(two_rounds(halves, key.x, mask), key.y, mask), key.x ^ key.y, mask);
        index = (halves.x << bits) | halves.y;
        if index < len {
            break;
        }
    }
    return index;
}

// The index of the sample for one row of a batch, after `drawn` earlier batches. An epoch's last batch
// is filled up from the start of its permutation.
fn sample_at(row: u32, rows: u32, len: u32, drawn: u32, key: vec2u) -> u32 {
    let batches = (len + rows - 1u) / rows;
    let place = (drawn % batches * rows + row) % len;
    return shuffled(place, len, threefry(vec2u(drawn / batches, 0u), key));
}
