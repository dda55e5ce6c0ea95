// The identity encoding. Another file of the template defines `input_at(index)`.

fn encoded_quad(vec4_index: u32) -> vec4f {
    let at = 4u * vec4_index + vec4u(0u, 1u, 2u, 3u);
    let inside = min(at, vec4u(#{INPUTS}u - 1u));
    let values = vec4f(input_at(inside.x), input_at(inside.y), input_at(inside.z), input_at(inside.w));
    return select(vec4f(0.0), values, at == inside);
}
