// The hidden layers' activation. The choice is a constant, so only one branch is compiled.

const RELU = 0u;
const TANH = 1u;
const SIGMOID = 2u;
const SILU = 3u;
const ACTIVATION = #{ACTIVATION};
// A leaky ReLU's slope below zero.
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

// The derivative. `saved` is the activation's output, or for SiLU its input.
fn slope(saved: vec4f) -> vec4f {
    if ACTIVATION == RELU {
        return select(vec4f(LEAK), vec4f(1.0), saved > vec4f(0.0));
    } else if ACTIVATION == TANH {
        return 1.0 - saved * saved;
    } else if ACTIVATION == SIGMOID {
        return saved * (1.0 - saved);
    }
    let gate = sigmoid(saved);
    return gate * (1.0 + saved * (1.0 - gate));
}

// Which components of a row's `vec4` are not padding.
fn within(vec4_index: u32, width: u32) -> vec4<bool> {
    return 4u * vec4_index + vec4u(0u, 1u, 2u, 3u) < vec4u(width);
}

// Padding stays zero, so that the weights that read it get no gradient.
fn activate_within(sums: vec4f, vec4_index: u32, width: u32) -> vec4f {
    return select(vec4f(0.0), activate(sums), within(vec4_index, width));
}
