// The losses, as means over a batch in the way of PyTorch. The file that this is joined with
// defines `output(row, quad)`, `wanted(row, quad)` and `replace_output(row, quad, gradient)`.

const MSE = 0u;
const HUBER = 1u;
const BINARY_CROSS_ENTROPY = 2u;
const CROSS_ENTROPY = 3u;
const LOSS = #{LOSS}u;
const HUBER_DELTA = f32(#{HUBER_DELTA});

fn total(values: vec4f, is_real: vec4<bool>) -> f32 {
    return dot(select(vec4f(0.0), values, is_real), vec4f(1.0));
}

fn softmax_loss(row: u32, width: u32, scale: f32) -> f32 {
    let quads = (width + 3u) / 4u;
    var peaks = vec4f(output(row, 0u).x);
    for (var quad = 0u; quad < quads; quad++) {
        peaks = select(peaks, max(peaks, output(row, quad)), within(quad, width));
    }
    let peak = max(max(peaks.x, peaks.y), max(peaks.z, peaks.w));
    var odds = 0.0;
    var mass = 0.0;
    for (var quad = 0u; quad < quads; quad++) {
        odds += total(exp(output(row, quad) - peak), within(quad, width));
        mass += total(wanted(row, quad), within(quad, width));
    }
    var loss = 0.0;
    for (var quad = 0u; quad < quads; quad++) {
        let logit = output(row, quad) - peak;
        let goal = wanted(row, quad);
        loss += total(goal * (log(odds) - logit), within(quad, width));
        let gradient = scale * (exp(logit) * (mass / odds) - goal);
        replace_output(row, quad, select(vec4f(0.0), gradient, within(quad, width)));
    }
    return scale * loss;
}

// Replaces a row's outputs with the loss's gradient, and gives the row's share of the loss.
fn take_loss(row: u32, rows: u32, width: u32) -> f32 {
    if LOSS == CROSS_ENTROPY {
        return softmax_loss(row, width, 1.0 / f32(rows));
    }
    let scale = 1.0 / (f32(rows) * f32(width));
    var loss = 0.0;
    for (var quad = 0u; 4u * quad < width; quad++) {
        let found = output(row, quad);
        let goal = wanted(row, quad);
        let miss = found - goal;
        var losses = miss * miss;
        var gradient = 2.0 * miss;
        if LOSS == HUBER {
            // Unlike `clamp`, this keeps a NaN.
            gradient = select(miss, HUBER_DELTA * sign(miss), abs(miss) > vec4f(HUBER_DELTA));
            losses = gradient * (miss - 0.5 * gradient);
        } else if LOSS == BINARY_CROSS_ENTROPY {
            gradient = sigmoid(found) - goal;
            losses = max(found, vec4f(0.0)) - found * goal + log(1.0 + exp(-abs(found)));
        }
        loss += total(losses, within(quad, width));
        replace_output(row, quad, select(vec4f(0.0), scale * gradient, within(quad, width)));
    }
    return scale * loss;
}
