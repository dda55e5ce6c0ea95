// The losses, each a mean over the batch as in PyTorch. Another file of the template defines
// `output(row, vec4_index)`, `target_at(row, vec4_index)` and
// `replace_output(row, vec4_index, gradient)`.

const MSE = 0u;
const HUBER = 1u;
const BINARY_CROSS_ENTROPY = 2u;
const CROSS_ENTROPY = 3u;
const LOSS = #{LOSS};
const HUBER_DELTA = f32(#{HUBER_DELTA});

fn masked_sum(values: vec4f, is_real: vec4<bool>) -> f32 {
    return dot(select(vec4f(0.0), values, is_real), vec4f(1.0));
}

fn softmax_loss(row: u32, width: u32, scale: f32) -> f32 {
    let vec4s = (width + 3u) / 4u;
    var maxima = vec4f(output(row, 0u).x);
    for (var vec4_index = 0u; vec4_index < vec4s; vec4_index++) {
        maxima = select(maxima, max(maxima, output(row, vec4_index)), within(vec4_index, width));
    }
    let max_logit = max(max(maxima.x, maxima.y), max(maxima.z, maxima.w));
    var exp_sum = 0.0;
    var target_sum = 0.0;
    for (var vec4_index = 0u; vec4_index < vec4s; vec4_index++) {
        exp_sum += masked_sum(exp(output(row, vec4_index) - max_logit), within(vec4_index, width));
        target_sum += masked_sum(target_at(row, vec4_index), within(vec4_index, width));
    }
    var loss = 0.0;
    for (var vec4_index = 0u; vec4_index < vec4s; vec4_index++) {
        let logit = output(row, vec4_index) - max_logit;
        let expected = target_at(row, vec4_index);
        loss += masked_sum(expected * (log(exp_sum) - logit), within(vec4_index, width));
        let gradient = scale * (exp(logit) * (target_sum / exp_sum) - expected);
        replace_output(row, vec4_index, select(vec4f(0.0), gradient, within(vec4_index, width)));
    }
    return scale * loss;
}

// Replaces a row's outputs with the loss's gradient, and gives the row's share of the loss.
fn loss_and_gradient(row: u32, rows: u32, width: u32) -> f32 {
    if LOSS == CROSS_ENTROPY {
        return softmax_loss(row, width, 1.0 / f32(rows));
    }
    let scale = 1.0 / (f32(rows) * f32(width));
    var loss = 0.0;
    for (var vec4_index = 0u; 4u * vec4_index < width; vec4_index++) {
        let predicted = output(row, vec4_index);
        let expected = target_at(row, vec4_index);
        let error = predicted - expected;
        var losses = error * error;
        var gradient = 2.0 * error;
        if LOSS == HUBER {
            // Unlike `clamp`, this keeps a NaN.
            gradient = select(error, HUBER_DELTA * sign(error), abs(error) > vec4f(HUBER_DELTA));
            losses = gradient * (error - 0.5 * gradient);
        } else if LOSS == BINARY_CROSS_ENTROPY {
            gradient = sigmoid(predicted) - expected;
            losses = max(predicted, vec4f(0.0)) - predicted * expected + log(1.0 + exp(-abs(predicted)));
        }
        loss += masked_sum(losses, within(vec4_index, width));
        replace_output(row, vec4_index, select(vec4f(0.0), scale * gradient, within(vec4_index, width)));
    }
    return scale * loss;
}
