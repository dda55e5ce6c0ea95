// The hidden layers' function. The choice is a constant, so only one branch is compiled.

const RELU = 0u;
const TANH = 1u;
const SIGMOID = 2u;
const SILU = 3u;
const ACTIVATION = #{ACTIVATION}u;
// What a ReLU keeps of a negative number.
const LEAK = f32(#{LEAK});

fn sigmoid(sums: vec4f) -> vec4f {
    return 1.0 / (1.0 + exp(min(-sums, vec4f(80.0))));
}

fn activate(sums: vec4f) -> vec4f {
    if ACTIVATION == RELU {
        return select(sums, LEAK * sums, sums < vec4f(0.0));
    } else if ACTIVATION == TANH {
        // Some drivers give NaN for a large argument.
        return tanh(clamp(sums, vec4f(-15.0), vec4f(15.0)));
    } else if ACTIVATION == SIGMOID {
        return sigmoid(sums);
    }
    return sums * sigmoid(sums);
}

// The derivative, from the activation's value. SiLU's needs the sums instead.
fn slope(kept: vec4f) -> vec4f {
    if ACTIVATION == RELU {
        return select(vec4f(LEAK), vec4f(1.0), kept > vec4f(0.0));
    } else if ACTIVATION == TANH {
        return 1.0 - kept * kept;
    } else if ACTIVATION == SIGMOID {
        return kept * (1.0 - kept);
    }
    let gate = sigmoid(kept);
    return gate * (1.0 + kept * (1.0 - gate));
}

// Which numbers of a row's quad are not padding.
fn within(quad: u32, width: u32) -> vec4<bool> {
    return 4u * quad + vec4u(0u, 1u, 2u, 3u) < vec4u(width);
}

// Padding stays zero, so that the weights that read it get no gradient.
fn activate_within(sums: vec4f, quad: u32, width: u32) -> vec4f {
    return select(vec4f(0.0), activate(sums), within(quad, width));
}
