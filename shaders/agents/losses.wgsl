// The kernels of a training step that lie around the networks' passes: drawing a batch, the losses
// of PPO (Schulman and others, 2017) and of cloning, and adding up what the rows give.

// The first terms of a row. A continuous action's deviations have one more each.
const POLICY_LOSS = 0u;
const VALUE_LOSS = 1u;
const ENTROPY = 2u;
const DIVERGENCE = 3u;
const FIGURES = 4u;

// The networks' rows are whole quads, padded with zeros.
const INPUT_STRIDE = (OBSERVATIONS + 3u) / 4u * 4u;
const OUTPUT_STRIDE = (OUTPUTS + 3u) / 4u * 4u;
const VALUE_STRIDE = 4u;

struct Batch {
    seed: vec2u,
    rows: u32,
    // The furthest that a normalized observation may be from 0.
    reach: f32,
}

// What changes from one update to the next.
struct Rule {
    samples: u32,
    clip: f32,
    policy_weight: f32,
    value_weight: f32,
    entropy_bonus: f32,
}

var<immediate> batch: Batch;

@group(0) @binding(5) var<storage> rule: Rule;
@group(0) @binding(6) var<storage> progress: Progress;
// The record that each row of the batch is.
@group(0) @binding(7) var<storage, read_write> picks: array<u32>;
// Each observation's mean, and the reciprocal of its deviation.
@group(0) @binding(8) var<storage> scaling: array<vec2f>;
// All the rows' first term, then all their second, and so on.
@group(0) @binding(9) var<storage, read_write> terms: array<f32>;
// They stand for that term, and are kept apart so that neither network waits for the other.
@group(0) @binding(10) var<storage, read_write> value_losses: array<f32>;
@group(0) @binding(11) var<storage, read_write> figures: array<f32, FIGURES>;
@group(0) @binding(12) var<storage, read_write> deviation_gradients: array<f32>;

@compute @workgroup_size(64)
fn gather(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= batch.rows {
        return;
    }
    let record = sample_at(id.x, batch.rows, rule.samples, progress.steps + progress.skipped, batch.seed);
    picks[id.x] = record;
    for (var index = 0u; index < OBSERVATIONS; index++) {
        var value = number(record, OBSERVATION + index);
#ifdef NORMALISES
        value = clamp((value - scaling[index].x) * scaling[index].y, -batch.reach, batch.reach);
#endif
        inputs[id.x * INPUT_STRIDE + index] = value;
    }
    for (var index = OBSERVATIONS; index < INPUT_STRIDE; index++) {
        inputs[id.x * INPUT_STRIDE + index] = 0.0;
    }
}

// These two replace a network's outputs with the gradients of the batch's mean loss.
@compute @workgroup_size(64)
fn actor_loss(@builtin(global_invocation_id) id: vec3u) {
    let row = id.x;
    if row >= batch.rows {
        return;
    }
    let record = picks[row];
    let assessed = assess(row, record);
    let share = 1.0 / f32(batch.rows);
    var found = vec4f();
    found[ENTROPY] = assessed.entropy;
#ifdef CLONES
    found[POLICY_LOSS] = -assessed.log_probability;
    let slope = -1.0;
#else
    // The limit keeps the ratio finite, where the action has become far likelier.
    let log_ratio = min(assessed.log_probability - number(record, LOG_PROBABILITY), 20.0);
    let ratio = exp(log_ratio);
    let advantage = number(record, ADVANTAGE);
    let plain = ratio * advantage;
    let clipped = clamp(ratio, 1.0 - rule.clip, 1.0 + rule.clip) * advantage;
    let is_clipped = select(1.0 - ratio, ratio - 1.0, advantage > 0.0) > rule.clip;
    let slope = select(-plain, 0.0, is_clipped);
    found[POLICY_LOSS] = -min(plain, clipped);
    found[DIVERGENCE] = ratio - 1.0 - log_ratio;
#endif
    differentiate(row, record, assessed, share * rule.policy_weight * vec2f(slope, -rule.entropy_bonus));
    for (var term = 0u; term < FIGURES; term++) {
        terms[term * batch.rows + row] = share * found[term];
    }
}

@compute @workgroup_size(64)
fn critic_loss(@builtin(global_invocation_id) id: vec3u) {
    if id.x < batch.rows {
        let error = values[id.x * VALUE_STRIDE] - number(picks[id.x], RETURN);
        values[id.x * VALUE_STRIDE] = rule.value_weight * 2.0 * error / f32(batch.rows);
        value_losses[id.x] = error * error / f32(batch.rows);
    }
}

// Each workgroup adds up one term.
@compute @workgroup_size(LANES)
fn tally(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let term = group.x;
    var own = 0.0;
    for (var row = lane; row < batch.rows; row += LANES) {
        own += terms[term * batch.rows + row];
#ifndef CLONES
        own += select(0.0, value_losses[row], term == VALUE_LOSS);
#endif
    }
    let sum = sum_lanes(lane, own);
    if lane == 0u && term < FIGURES {
        figures[term] += sum;
    }
#ifdef LEARNS_DEVIATIONS
    if lane == 0u && term >= FIGURES {
        deviation_gradients[term - FIGURES] = limited(term - FIGURES, sum);
    }
#endif
}
