// The frequency (positional) encoding: each input, followed by the sine and cosine of pi, 2 pi, 4 pi
// and so on times it. Another file of the template defines `input_at(index)`.

const FEATURES_AN_INPUT = 1u + 2u * #{OCTAVES}u;

// A GPU's own sine may be off by 2^-11, which would make a model differ from device to device.
fn sine_of_turns(turns: f32) -> f32 {
    let near = turns - round(turns);
    let angle = 6.2831853 * sign(near) * min(abs(near), 0.5 - abs(near));
    let square = angle * angle;
    let tail = 1.0 - square / 42.0 * (1.0 - square / 72.0 * (1.0 - square / 110.0));
    return angle * (1.0 - square / 6.0 * (1.0 - square / 20.0 * tail));
}

fn feature(index: u32) -> f32 {
    let input = index / FEATURES_AN_INPUT;
    let place = index % FEATURES_AN_INPUT;
    if input >= #{INPUTS}u {
        return 0.0;
    }
    let value = input_at(input);
    if place == 0u {
        return value;
    }
    let turns = fract(0.5 * value * f32(1u << ((place - 1u) / 2u)));
    return sine_of_turns(turns + select(0.25, 0.0, place % 2u == 1u));
}

fn encoded_quad(vec4_index: u32) -> vec4f {
    let at = 4u * vec4_index;
    return vec4f(feature(at), feature(at + 1u), feature(at + 2u), feature(at + 3u));
}
