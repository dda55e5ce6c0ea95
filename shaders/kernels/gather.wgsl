// Moves wide values once, after their indices have been sorted in their stead.

#import bevy_kompute::common::{Invocation, WORKGROUP, global_index}

var<immediate> value_words: u32;
@group(0) @binding(0) var<storage, read_write> indices: array<u32>;
@group(0) @binding(1) var<storage, read> input: array<u32>;
@group(0) @binding(2) var<storage, read_write> output: array<u32>;

@compute @workgroup_size(WORKGROUP)
fn number(invocation: Invocation) {
    let index = global_index(invocation);
    if index < arrayLength(&indices) {
        indices[index] = index;
    }
}

@compute @workgroup_size(WORKGROUP)
fn gather(invocation: Invocation) {
    let word = global_index(invocation);
    if word >= arrayLength(&output) {
        return;
    }
    output[word] = input[indices[word / value_words] * value_words + word % value_words];
}
