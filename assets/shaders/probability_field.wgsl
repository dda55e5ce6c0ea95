// Paints a logistic regression: its probability as colour, and its decision boundary as a line.

#import bevy_sprite::mesh2d_vertex_output::VertexOutput

struct Field {
    // The two weights, the bias, and the distance between grid lines.
    model: vec4f,
    // The features at the lower left and the upper right.
    range: vec4f,
    low: vec4f,
    high: vec4f,
}

@group(#{MATERIAL_BIND_GROUP}) @binding(0) var<uniform> field: Field;

// 1 where `value` is zero, fading to 0 over a line of `pixels` in width.
fn line(value: f32, slope: f32, pixels: f32) -> f32 {
    return saturate(pixels / 2.0 + 0.5 - abs(value) / max(slope, 1e-12));
}

@fragment
fn fragment(in: VertexOutput) -> @location(0) vec4f {
    let features = mix(field.range.xy, field.range.zw, vec2f(in.uv.x, 1.0 - in.uv.y));
    let logit = dot(field.model.xy, features) + field.model.z;
    let certainty = abs(tanh(clamp(logit, -20.0, 20.0) / 2.0));
    let tint = select(field.low.rgb, field.high.rgb, logit > 0.0);
    var color = vec3f(0.008, 0.009, 0.015) + tint * 0.075 * certainty * certainty;

    let cell = features / field.model.w;
    let off_grid = cell - round(cell);
    color += 0.012 * max(line(off_grid.x, fwidth(cell.x), 1.0), line(off_grid.y, fwidth(cell.y), 1.0));

    // The thin lines are where the model is 90% sure.
    let slope = length(vec2f(dpdx(logit), dpdy(logit)));
    color = mix(color, tint, 0.35 * line(abs(logit) - log(9.0), slope, 1.0));
    return vec4f(mix(color, vec3f(0.9), line(logit, slope, 2.5)), 1.0);
}
