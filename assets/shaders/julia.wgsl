// A Julia set. The numbers are fixed-point, so every device gives the same picture, and the demo can
// check it exactly.

#import rust::Julia

@group(0) @binding(0) var picture: texture_storage_2d<rgba8unorm, write>;
// A colour for each number of iterations. The last is for points that never escape.
@group(0) @binding(1) var<storage> palette: array<vec4u>;
var<immediate> julia: Julia;

fn iterations(start: vec2i) -> u32 {
    var z = start;
    var count = 0u;
    let last = arrayLength(&palette) - 1u;
    for (; count < last && dot(z, z) <= 4 << (2u * julia.fraction_bits); count++) {
        z = (vec2i(z.x * z.x - z.y * z.y, 2 * z.x * z.y) >> vec2u(julia.fraction_bits)) + julia.c;
    }
    return count;
}

@compute @workgroup_size(8, 8)
fn main(@builtin(global_invocation_id) id: vec3u) {
    let corner = (vec2i(id.xy) - vec2i(textureDimensions(picture)) / 2) * julia.samples;
    let all = julia.samples * julia.samples;
    var sum = vec4u();
    for (var i = 0; i < all; i++) {
        let sample = corner + vec2i(i % julia.samples, i / julia.samples);
        sum += palette[iterations(sample * julia.pixel / julia.samples)];
    }
    textureStore(picture, id.xy, vec4f(sum / u32(all)) / 255.0);
}
