// The Gray-Scott reaction. Chemical x is fed in, and chemical y turns it into more y. Edit it while
// the demo runs.

#import rust::Rates

@group(0) @binding(0) var before: texture_2d<f32>;
@group(0) @binding(1) var after: texture_storage_2d<rg32float, write>;
@group(0) @binding(2) var picture: texture_storage_2d<rgba16float, write>;
var<immediate> rates: Rates;

const DIFFUSION = vec2f(1.0, 0.5);

// The dish wraps round at its edges.
fn at(texel: vec2u, x: i32, y: i32) -> vec2f {
    let size = vec2i(textureDimensions(before));
    let place = vec2i(texel) + vec2i(x, y);
    return textureLoad(before, place + select(select(vec2i(), -size, place >= size), size, place < vec2i()), 0).xy;
}

@compute @workgroup_size(16, 8)
fn react(@builtin(global_invocation_id) id: vec3u) {
    let here = at(id.xy, 0, 0);
    let sides = at(id.xy, -1, 0) + at(id.xy, 1, 0) + at(id.xy, 0, -1) + at(id.xy, 0, 1);
    let corners = at(id.xy, -1, -1) + at(id.xy, 1, -1) + at(id.xy, -1, 1) + at(id.xy, 1, 1);
    let spread = DIFFUSION * (0.2 * sides + 0.05 * corners - here);
    let reaction = here.x * here.y * here.y;
    let supply = vec2f(rates.feed * (1.0 - here.x), -(rates.feed + rates.kill) * here.y);
    var state = saturate(here + spread + vec2f(-reaction, reaction) + supply);
    if rates.paint != 0.0 && distance(vec2f(id.xy), rates.brush) < rates.radius {
        state = select(vec2f(1.0, 0.0), vec2f(0.5, 0.3), rates.paint > 0.0);
    }
    textureStore(after, id.xy, vec4f(state, 0.0, 0.0));
}

// Lights chemical y as if it were a relief.
@compute @workgroup_size(16, 8)
fn shade(@builtin(global_invocation_id) id: vec3u) {
    let height = at(id.xy, 0, 0).y;
    let slope = vec2f(at(id.xy, 1, 0).y - at(id.xy, -1, 0).y, at(id.xy, 0, 1).y - at(id.xy, 0, -1).y);
    let light = saturate(dot(normalize(vec3f(-5.0 * slope, 1.0)), normalize(vec3f(-0.5, -0.6, 0.8))));
    let water = mix(vec3f(0.002, 0.005, 0.02), vec3f(0.0, 0.11, 0.2), smoothstep(0.0, 0.16, height));
    let color = mix(water, vec3f(0.95, 0.3, 0.16), smoothstep(0.15, 0.34, height));
    textureStore(picture, id.xy, vec4f(color * (0.2 + light * light) + 0.5 * height * pow(light, 30.0), 1.0));
}
