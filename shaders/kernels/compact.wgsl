// Stream compaction: moves the kept elements to the front. Each invocation moves one word.

var<immediate> element_words: u32;
@group(0) @binding(0) var<storage, read> values: array<u32>;
@group(0) @binding(1) var<storage, read> keep: array<u32>;
// How many elements are kept up to each one, itself included.
@group(0) @binding(2) var<storage, read> kept: array<u32>;
@group(0) @binding(3) var<storage, read_write> output: array<u32>;

@compute @workgroup_size(WORKGROUP)
fn compact(invocation: Invocation) {
    let word = global_index(invocation);
    let element = word / element_words;
    if element < arrayLength(&keep) && keep[element] != 0u {
        output[(kept[element] - 1u) * element_words + word % element_words] = values[word];
    }
}
