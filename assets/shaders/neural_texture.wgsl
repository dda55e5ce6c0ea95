// Draws a tensor that holds a picture's sRGB colours, row by row.

#import bevy_sprite::mesh2d_vertex_output::VertexOutput

@group(#{MATERIAL_BIND_GROUP}) @binding(0) var<storage> colors: array<f32>;
@group(#{MATERIAL_BIND_GROUP}) @binding(1) var<uniform> size: vec4u;

@fragment
fn fragment(in: VertexOutput) -> @location(0) vec4f {
    let pixel = min(vec2u(in.uv * vec2f(size.xy)), size.xy - 1u);
    let at = 3u * (pixel.y * size.x + pixel.x);
    let color = saturate(vec3f(colors[at], colors[at + 1u], colors[at + 2u]));
    let linear = select(pow((color + 0.055) / 1.055, vec3f(2.4)), color / 12.92, color < vec3f(0.04045));
    return vec4f(linear, 1.0);
}
