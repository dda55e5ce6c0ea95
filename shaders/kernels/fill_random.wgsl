// Gives each element the first number of the generator with its index.

#import bevy_kompute::common::{Invocation, WORKGROUP, global_index}
#import bevy_kompute::random::{next_normal, next_u32, next_uniform, seed_rng_at}

struct Settings {
    seed: vec2u,
    stream: u32,
}

var<immediate> settings: Settings;
@group(0) @binding(0) var<storage, read_write> counter: u32;
@group(0) @binding(1) var<storage, read_write> output: array<u32>;

@compute @workgroup_size(WORKGROUP)
fn fill(invocation: Invocation) {
    let index = global_index(invocation);
    if index >= arrayLength(&output) {
        return;
    }
    var rng = seed_rng_at(settings.seed, index, settings.stream, counter);
    output[index] = bitcast<u32>(#{DRAW}(&rng));
}

@compute @workgroup_size(1)
fn advance() {
    counter += 1u;
}
