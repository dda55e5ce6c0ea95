// Draws a dart for each boid, from the tensor that the simulation writes. Colour shows its heading.

#import bevy_sprite::mesh2d_view_bindings::view

struct Boid {
    position: vec2f,
    velocity: vec2f,
}

@group(#{MATERIAL_BIND_GROUP}) @binding(0) var<storage, read> boids: array<Boid>;
@group(#{MATERIAL_BIND_GROUP}) @binding(1) var<uniform> size: vec4f;

struct Corner {
    @builtin(position) place: vec4f,
    @location(0) color: vec3f,
}

// `vertex` is a corner of the dart, and then the boid's number.
@vertex
fn vertex(@location(0) vertex: vec3f) -> Corner {
    let boid = boids[u32(vertex.z)];
    let ahead = boid.velocity / max(length(boid.velocity), 1e-6);
    let place = boid.position + size.x * (vertex.x * ahead + vertex.y * vec2f(-ahead.y, ahead.x));
    let hue = 0.58 + 0.4 * cos(atan2(ahead.y, ahead.x) + vec3f(0.0, 1.9, 3.6));
    return Corner(view.clip_from_world * vec4f(place, 0.0, 1.0), pow(hue, vec3f(2.2)) * (0.85 + vertex.x));
}

@fragment
fn fragment(corner: Corner) -> @location(0) vec4f {
    return vec4f(corner.color, 1.0);
}
