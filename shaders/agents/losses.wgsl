// The kernels of a gradient step that surround the networks' passes: gathering a minibatch, the losses of
// PPO (Schulman and others, 2017) and of behaviour cloning, and the sums over the minibatch.

#import rust::{GpuProgress, LossConfig, MinibatchParams}

// Each row has a term for each metric, and then one for the gradient of each `log_std`.
const POLICY_LOSS = #{POLICY_LOSS}u;
const VALUE_LOSS = #{VALUE_LOSS}u;
const ENTROPY = #{ENTROPY}u;
const APPROX_KL = #{APPROX_KL}u;
const METRICS = #{METRICS}u;

// The networks' rows are whole `vec4`s, padded with zeros.
const INPUT_STRIDE = (OBSERVATIONS + 3u) / 4u * 4u;
const OUTPUT_STRIDE = (OUTPUTS + 3u) / 4u * 4u;
const VALUE_STRIDE = 4u;

var<immediate> minibatch: MinibatchParams;

@group(0) @binding(5) var<storage> config: LossConfig;
@group(0) @binding(6) var<storage> progress: GpuProgress;
// The index of the transition in each row of the minibatch.
@group(0) @binding(7) var<storage, read_write> indices: array<u32>;
// For each number of an observation, its mean and the reciprocal of its standard deviation.
@group(0) @binding(8) var<storage> normalization: array<vec2f>;
// All the rows' first term, then all their second, and so on.
@group(0) @binding(9) var<storage, read_write> terms: array<f32>;
// The rows' `VALUE_LOSS` terms. They have a buffer of their own, so that no barrier is needed between the
// actor's kernels and the critic's.
@group(0) @binding(10) var<storage, read_write> value_losses: array<f32>;
@group(0) @binding(11) var<storage, read_write> metric_sums: array<f32, METRICS>;
@group(0) @binding(12) var<storage, read_write> log_std_gradients: array<f32>;

@compute @workgroup_size(64)
fn gather_minibatch(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= minibatch.rows {
        return;
    }
    let steps_taken = progress.steps + progress.skipped;
    let transition = sample_at(id.x, minibatch.rows, config.samples, steps_taken, minibatch.rng_key);
    indices[id.x] = transition;
    for (var index = 0u; index < OBSERVATIONS; index++) {
        var value = load_f32(transition, OBSERVATION + index);
#ifdef NORMALIZE_OBSERVATIONS
        value = (value - normalization[index].x) * normalization[index].y;
        value = clamp(value, -minibatch.observation_clip, minibatch.observation_clip);
#endif
        inputs[id.x * INPUT_STRIDE + index] = value;
    }
    for (var index = OBSERVATIONS; index < INPUT_STRIDE; index++) {
        inputs[id.x * INPUT_STRIDE + index] = 0.0;
    }
}

// These two replace a network's outputs with the gradients of the minibatch's mean loss.
@compute @workgroup_size(64)
fn actor_loss(@builtin(global_invocation_id) id: vec3u) {
    let row = id.x;
    if row >= minibatch.rows {
        return;
    }
    let transition = indices[row];
    let evaluation = evaluate_action(row, transition);
    let row_weight = 1.0 / f32(minibatch.rows);
    var metrics = vec4f();
    metrics[ENTROPY] = evaluation.entropy;
#ifdef BEHAVIOR_CLONING
    metrics[POLICY_LOSS] = -evaluation.log_probability;
    let slope = -1.0;
#else
    // The limit keeps the ratio finite, where the action has become far likelier.
    let log_ratio = min(evaluation.log_probability - load_f32(transition, LOG_PROBABILITY), 20.0);
    let ratio = exp(log_ratio);
    let advantage = load_f32(transition, ADVANTAGE);
    let unclipped = ratio * advantage;
    let clipped = clamp(ratio, 1.0 - config.clip_range, 1.0 + config.clip_range) * advantage;
    let is_clipped = select(1.0 - ratio, ratio - 1.0, advantage > 0.0) > config.clip_range;
    let slope = select(-unclipped, 0.0, is_clipped);
    metrics[POLICY_LOSS] = -min(unclipped, clipped);
    metrics[APPROX_KL] = ratio - 1.0 - log_ratio;
#endif
    let upstream = row_weight * config.policy_weight * vec2f(slope, -config.entropy_bonus);
    backpropagate(row, transition, evaluation, upstream);
    for (var term = 0u; term < METRICS; term++) {
        terms[term * minibatch.rows + row] = row_weight * metrics[term];
    }
}

@compute @workgroup_size(64)
fn critic_loss(@builtin(global_invocation_id) id: vec3u) {
    if id.x < minibatch.rows {
        let error = values[id.x * VALUE_STRIDE] - load_f32(indices[id.x], VALUE_TARGET);
        values[id.x * VALUE_STRIDE] = config.value_weight * 2.0 * error / f32(minibatch.rows);
        value_losses[id.x] = error * error / f32(minibatch.rows);
    }
}

// Each workgroup adds up one term.
@compute @workgroup_size(SUM_WORKGROUP)
fn sum_losses(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) local_index: u32) {
    let term = group.x;
    var partial = 0.0;
    for (var row = local_index; row < minibatch.rows; row += SUM_WORKGROUP) {
        partial += terms[term * minibatch.rows + row];
#ifndef BEHAVIOR_CLONING
        partial += select(0.0, value_losses[row], term == VALUE_LOSS);
#endif
    }
    let sum = workgroup_sum(local_index, partial);
    if local_index == 0u && term < METRICS {
        metric_sums[term] += sum;
    }
#ifdef TRAIN_LOG_STD
    if local_index == 0u && term >= METRICS {
        log_std_gradients[term - METRICS] = project_log_std_gradient(term - METRICS, sum);
    }
#endif
}
