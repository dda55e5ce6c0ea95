// Logistic regression by full-batch gradient descent on the mean cross-entropy.
//
// A step is three dispatches. `logistic_score` scores each sample, `logistic_sum` sums the scores'
// columns over chunks of samples, and `logistic_update` updates the model from those sums. Every sum
// has a fixed order, so a run is repeatable.

#import rust::{LogisticParams, Score}

// Where each number lies in `model`, after the weights.
const BIAS = #{BIAS}u;
const LOSS = #{LOSS}u;
const ACCURACY = #{ACCURACY}u;
const STEPS = #{STEPS}u;

var<immediate> params: LogisticParams;

// The bits of the weights, the bias, the loss and the accuracy, and then the number of steps.
@group(0) @binding(0) var<storage, read_write> model: array<u32>;
// One row of features for each sample.
@group(0) @binding(1) var<storage, read> inputs: array<f32>;
@group(0) @binding(2) var<storage, read> labels: array<f32>;
@group(0) @binding(3) var<storage, read_write> scores: array<Score>;
// One row for each chunk, with a column for each weight and for each member of `Score`.
@group(0) @binding(4) var<storage, read_write> sums: array<f32>;
@group(0) @binding(5) var<storage, read_write> probabilities: array<f32>;
@group(0) @binding(6) var<storage, read> rate: f32;

const WORKGROUP = #{WORKGROUP}u;
// Terms and parameters stay within this, so that a million of them still have a finite sum.
const HUGE = 1e30;

var<workgroup> partial: array<f32, WORKGROUP>;

fn parameter(i: u32) -> f32 {
    return bitcast<f32>(model[i]);
}

// Exact for any size of logit, since it never takes the exponential of a positive number.
fn sigmoid(logit: f32) -> f32 {
    let small = exp(-min(abs(logit), 100.0));
    return select(small, 1.0, logit >= 0.0) / (1.0 + small);
}

// Adds up `count` values that lie `stride` invocations apart. The first of them gets the total.
fn workgroup_sum(value: f32, local_id: u32, stride: u32, count: u32) -> f32 {
    partial[local_id] = value;
    let place = local_id / stride % count;
    for (var half = count / 2u; half > 0u; half /= 2u) {
        workgroupBarrier();
        if place < half {
            partial[local_id] += partial[local_id + half * stride];
        }
    }
    return partial[local_id];
}

// The workgroups are laid out in rows, because one axis holds too few for many samples.
fn sample_at(group: vec3u, groups: vec3u, local_id: u32) -> u32 {
    return (group.y * groups.x + group.x) * (WORKGROUP / params.width) + local_id / params.width;
}

// Only the first of the invocations that share a sample gets its logit.
fn logit_of(sample: u32, local_id: u32) -> f32 {
    var total = 0.0;
    if sample < params.samples {
        for (var i = local_id % params.width; i < params.features; i += params.width) {
            total += clamp(parameter(i) * inputs[sample * params.features + i], -HUGE, HUGE);
        }
    }
    return workgroup_sum(total, local_id, 1u, params.width) + parameter(params.features + BIAS);
}

@compute @workgroup_size(WORKGROUP)
fn logistic_predict(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local_id: u32,
) {
    let sample = sample_at(group, groups, local_id);
    let logit = logit_of(sample, local_id);
    if sample < params.samples && local_id % params.width == 0u {
        probabilities[sample] = sigmoid(logit);
    }
}

@compute @workgroup_size(WORKGROUP)
fn logistic_score(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local_id: u32,
) {
    let sample = sample_at(group, groups, local_id);
    let logit = logit_of(sample, local_id);
    if sample < params.samples && local_id % params.width == 0u {
        let label = labels[sample];
        let loss = max(logit, 0.0) - logit * label + log(1.0 + exp(-min(abs(logit), 100.0)));
        let is_correct = f32((logit > 0.0) == (label > 0.5));
        let share = 1.0 / f32(params.samples);
        scores[sample] = Score((sigmoid(logit) - label) * share, loss * share, is_correct);
    }
}

fn term(sample: u32, column: u32) -> f32 {
    if column < params.features {
        return scores[sample].error * inputs[sample * params.features + column];
    }
    switch column - params.features {
        case BIAS: { return scores[sample].error; }
        case LOSS: { return scores[sample].loss; }
        default: { return scores[sample].is_correct; }
    }
}

// A workgroup takes `width` columns along x, and one chunk along y.
@compute @workgroup_size(WORKGROUP)
fn logistic_sum(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) local_id: u32) {
    let columns = params.features + STEPS;
    let column = group.x * params.width + local_id % params.width;
    let rows = WORKGROUP / params.width;
    var total = 0.0;
    if column < columns {
        for (var sample = group.y * rows + local_id / params.width; sample < params.samples; sample += rows * params.chunks) {
            total += term(sample, column);
        }
    }
    total = workgroup_sum(total, local_id, params.width, rows);
    if column < columns && local_id < params.width {
        sums[group.y * columns + column] = total;
    }
}

@compute @workgroup_size(WORKGROUP)
fn logistic_update(@builtin(global_invocation_id) id: vec3u) {
    let columns = params.features + STEPS;
    let column = id.x;
    if column >= columns {
        return;
    }
    var total = 0.0;
    for (var chunk = 0u; chunk < params.chunks; chunk++) {
        total += sums[chunk * columns + column];
    }
    if column == params.features + ACCURACY {
        model[column] = bitcast<u32>(total / f32(params.samples));
        model[columns] += params.updates;
    } else if column == params.features + LOSS {
        model[column] = bitcast<u32>(total);
    } else if params.updates != 0u {
        let change = clamp(rate * total, -HUGE, HUGE);
        model[column] = bitcast<u32>(clamp(parameter(column) - change, -HUGE, HUGE));
    }
}
