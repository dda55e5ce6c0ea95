// Independent normal numbers, whose means the actor gives. An action's bounds are -1 and 1 here. What
// is stored is the sample, which may lie outside them.

const LEAST_LOG_DEVIATION = -5.0;
const MOST_LOG_DEVIATION = 1.0;
// ln √(2π)
const LOG_ROOT_TAU = 0.9189385;

@group(0) @binding(4) var<storage> log_deviations: array<f32>;

fn log_deviation(axis: u32) -> f32 {
    return clamp(log_deviations[axis], LEAST_LOG_DEVIATION, MOST_LOG_DEVIATION);
}

// How many deviations the record's action is from the mean.
fn standard_score(row: u32, record: u32, axis: u32) -> f32 {
    return (number(record, ACTION + axis) - outputs[row * OUTPUT_STRIDE + axis]) * exp(-log_deviation(axis));
}

fn assess(row: u32, record: u32) -> Assessment {
    var assessed = Assessment();
    for (var axis = 0u; axis < OUTPUTS; axis++) {
        let score = standard_score(row, record, axis);
        let width = log_deviation(axis) + LOG_ROOT_TAU;
        assessed.log_probability -= 0.5 * score * score + width;
        assessed.entropy += 0.5 + width;
    }
    return assessed;
}

#ifdef DECIDES
fn choose(request: u32, row: u32, rng: ptr<function, Rng>, is_sampled: bool) {
    for (var axis = 0u; axis < OUTPUTS; axis++) {
        var action = outputs[row * OUTPUT_STRIDE + axis];
        if is_sampled {
            action += exp(log_deviation(axis)) * next_normal(rng);
        }
        actions[request * OUTPUTS + axis] = bitcast<u32>(action);
    }
}
#else
// As for a choice. Each deviation's gradient becomes one of the row's terms.
fn differentiate(row: u32, record: u32, assessed: Assessment, slopes: vec2f) {
    for (var axis = 0u; axis < OUTPUTS; axis++) {
        let score = standard_score(row, record, axis);
        outputs[row * OUTPUT_STRIDE + axis] = slopes.x * score * exp(-log_deviation(axis));
        terms[(FIGURES + axis) * batch.rows + row] = dot(slopes, vec2f(score * score - 1.0, 1.0));
    }
}

// A deviation that is past a limit can only come back.
fn limited(axis: u32, gradient: f32) -> f32 {
    let excess = log_deviations[axis] - log_deviation(axis);
    return select(gradient, 0.0, excess * gradient < 0.0);
}
#endif
