// Logistic regression by full-batch gradient descent on the mean cross-entropy.
//
// A step is three dispatches: `score` each sample, `sum` the scores' columns over chunks of samples,
// and `update` the model from those sums. Every sum has a fixed order, so a run is repeatable.

#import rust::Shape

// What one sample adds. The error and the loss are divided by the number of samples, so that no
// sum can overflow.
struct Score {
    error: f32,
    loss: f32,
    is_right: f32,
}

var<immediate> shape: Shape;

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

const WORKGROUP = 64u;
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
fn gather(value: f32, local: u32, stride: u32, count: u32) -> f32 {
    partial[local] = value;
    let place = local / stride % count;
    for (var half = count / 2u; half > 0u; half /= 2u) {
        workgroupBarrier();
        if place < half {
            partial[local] += partial[local + half * stride];
        }
    }
    return partial[local];
}

// The workgroups are laid out in rows, because one axis holds too few for many samples.
fn sample_at(group: vec3u, groups: vec3u, local: u32) -> u32 {
    return (group.y * groups.x + group.x) * (WORKGROUP / shape.lanes) + local / shape.lanes;
}

// The first of the sample's lanes gets its logit.
fn logit_of(sample: u32, local: u32) -> f32 {
    var total = 0.0;
    if sample < shape.samples {
        for (var i = local % shape.lanes; i < shape.features; i += shape.lanes) {
            total += clamp(parameter(i) * inputs[sample * shape.features + i], -HUGE, HUGE);
        }
    }
    return gather(total, local, 1u, shape.lanes) + parameter(shape.features);
}

@compute @workgroup_size(WORKGROUP)
fn predict(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
) {
    let sample = sample_at(group, groups, local);
    let logit = logit_of(sample, local);
    if sample < shape.samples && local % shape.lanes == 0u {
        probabilities[sample] = sigmoid(logit);
    }
}

@compute @workgroup_size(WORKGROUP)
fn score(
    @builtin(workgroup_id) group: vec3u,
    @builtin(num_workgroups) groups: vec3u,
    @builtin(local_invocation_index) local: u32,
) {
    let sample = sample_at(group, groups, local);
    let logit = logit_of(sample, local);
    if sample < shape.samples && local % shape.lanes == 0u {
        let label = labels[sample];
        let loss = max(logit, 0.0) - logit * label + log(1.0 + exp(-min(abs(logit), 100.0)));
        let is_right = f32((logit > 0.0) == (label > 0.5));
        let share = 1.0 / f32(shape.samples);
        scores[sample] = Score((sigmoid(logit) - label) * share, loss * share, is_right);
    }
}

fn term(sample: u32, column: u32) -> f32 {
    if column < shape.features {
        return scores[sample].error * inputs[sample * shape.features + column];
    }
    switch column - shape.features {
        case 0u: { return scores[sample].error; }
        case 1u: { return scores[sample].loss; }
        default: { return scores[sample].is_right; }
    }
}

// A workgroup takes `lanes` columns along x, and one chunk along y.
@compute @workgroup_size(WORKGROUP)
fn sum(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) local: u32) {
    let columns = shape.features + 3u;
    let column = group.x * shape.lanes + local % shape.lanes;
    let rows = WORKGROUP / shape.lanes;
    var total = 0.0;
    if column < columns {
        for (var sample = group.y * rows + local / shape.lanes; sample < shape.samples; sample += rows * shape.chunks) {
            total += term(sample, column);
        }
    }
    total = gather(total, local, shape.lanes, rows);
    if column < columns && local < shape.lanes {
        sums[group.y * columns + column] = total;
    }
}

@compute @workgroup_size(WORKGROUP)
fn update(@builtin(global_invocation_id) id: vec3u) {
    let columns = shape.features + 3u;
    let column = id.x;
    if column >= columns {
        return;
    }
    var total = 0.0;
    for (var chunk = 0u; chunk < shape.chunks; chunk++) {
        total += sums[chunk * columns + column];
    }
    if column == columns - 1u {
        model[column] = bitcast<u32>(total / f32(shape.samples));
        model[columns] += shape.learns;
    } else if column == columns - 2u {
        model[column] = bitcast<u32>(total);
    } else if shape.learns != 0u {
        let change = clamp(rate * total, -HUGE, HUGE);
        model[column] = bitcast<u32>(clamp(parameter(column) - change, -HUGE, HUGE));
    }
}
