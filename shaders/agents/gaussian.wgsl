// The diagonal Gaussian distribution: independent normal numbers, whose means the actor gives. An
// action's bounds are -1 and 1 here. The rollout stores the sample, which may lie outside them.

const MIN_LOG_STD = -5.0;
const MAX_LOG_STD = 1.0;
// ln √(2π)
const LOG_ROOT_TAU = 0.9189385;

@group(0) @binding(4) var<storage> log_std: array<f32>;

fn clamped_log_std(axis: u32) -> f32 {
    return clamp(log_std[axis], MIN_LOG_STD, MAX_LOG_STD);
}

// How many standard deviations the transition's action is from the mean.
fn standard_score(row: u32, transition: u32, axis: u32) -> f32 {
    return (load_f32(transition, ACTION + axis) - outputs[row * OUTPUT_STRIDE + axis]) * exp(-clamped_log_std(axis));
}

fn evaluate_action(row: u32, transition: u32) -> ActionEvaluation {
    var evaluation = ActionEvaluation();
    for (var axis = 0u; axis < OUTPUTS; axis++) {
        let score = standard_score(row, transition, axis);
        let log_normalizer = clamped_log_std(axis) + LOG_ROOT_TAU;
        evaluation.log_probability -= 0.5 * score * score + log_normalizer;
        evaluation.entropy += 0.5 + log_normalizer;
    }
    return evaluation;
}

#ifdef SAMPLING
fn sample_action(request: u32, row: u32, rng: ptr<function, Rng>, is_sampled: bool) {
    for (var axis = 0u; axis < OUTPUTS; axis++) {
        var action = outputs[row * OUTPUT_STRIDE + axis];
        if is_sampled {
            action += exp(clamped_log_std(axis)) * next_normal(rng);
        }
        actions[request * OUTPUTS + axis] = bitcast<u32>(action);
    }
}
#else
// Replaces a row of outputs with the loss's gradients, and writes those of `log_std` to the row's terms.
// `upstream` has the loss's gradients with respect to the log-probability and the entropy.
fn backpropagate(row: u32, transition: u32, evaluation: ActionEvaluation, upstream: vec2f) {
    for (var axis = 0u; axis < OUTPUTS; axis++) {
        let score = standard_score(row, transition, axis);
        outputs[row * OUTPUT_STRIDE + axis] = upstream.x * score * exp(-clamped_log_std(axis));
        terms[(METRICS + axis) * minibatch.rows + row] = dot(upstream, vec2f(score * score - 1.0, 1.0));
    }
}

// Drops a gradient that would push a `log_std` that is past a limit further out.
fn project_log_std_gradient(axis: u32, gradient: f32) -> f32 {
    let excess = log_std[axis] - clamped_log_std(axis);
    return select(gradient, 0.0, excess * gradient < 0.0);
}
#endif
