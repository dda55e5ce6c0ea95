// Fills a tensor with random numbers. Element `i` is the first number of the generator with index `i`.

#import bevy_kompute::random::{next_normal, next_u32, next_uniform, seed_rng_at}
#import rust::RandomParams

var<immediate> params: RandomParams;
@group(0) @binding(0) var<storage, read_write> counter: u32;
@group(0) @binding(1) var<storage, read_write> output: array<u32>;

@compute @workgroup_size(WORKGROUP)
fn fill_random(invocation: Invocation) {
    let index = global_index(invocation);
    if index >= arrayLength(&output) {
        return;
    }
    var rng = seed_rng_at(params.seed, index, params.stream, counter);
    output[index] = bitcast<u32>(#{DRAW}(&rng));
}

@compute @workgroup_size(1)
fn advance_counter() {
    counter += 1u;
}
