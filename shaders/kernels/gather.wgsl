// Reorders values of several words. The sort carries their indices, so that they move only once.

var<immediate> value_words: u32;
@group(0) @binding(0) var<storage, read_write> indices: array<u32>;
@group(0) @binding(1) var<storage, read> input: array<u32>;
@group(0) @binding(2) var<storage, read_write> output: array<u32>;

@compute @workgroup_size(WORKGROUP)
fn iota(invocation: Invocation) {
    let index = global_index(invocation);
    if index < arrayLength(&indices) {
        indices[index] = index;
    }
}

@compute @workgroup_size(WORKGROUP)
fn gather_values(invocation: Invocation) {
    let word = global_index(invocation);
    if word >= arrayLength(&output) {
        return;
    }
    output[word] = input[indices[word / value_words] * value_words + word % value_words];
}
