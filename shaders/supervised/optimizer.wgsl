// An optimizer's step. It takes two dispatches, because no weight may change until the norm of the
// whole gradient is known. Sums are taken in a fixed order, so a run can be repeated exactly. The
// template adds `mlp/gradients.wgsl`, which has the gradient and the push constants.

#import rust::{GpuProgress, Settings, StepScalars}

const LINEAR = #{LINEAR}u;
const COSINE = #{COSINE}u;
const EXPONENTIAL = #{EXPONENTIAL}u;

// What `gradient_norm` writes for `optimizer_step`.
struct Reduction {
    scalars: StepScalars,
    // Each workgroup's sum of squared gradients, and of losses.
    totals: array<vec2f>,
}

@group(0) @binding(2) var<storage> losses: array<f32>;
@group(0) @binding(3) var<storage> settings: Settings;
@group(0) @binding(4) var<storage, read_write> progress: GpuProgress;
@group(0) @binding(5) var<storage, read_write> reduction: Reduction;
@group(0) @binding(6) var<storage, read_write> parameters: array<PackedVec4>;
@group(0) @binding(7) var<storage, read_write> first_moments: array<PackedVec4>;
@group(0) @binding(8) var<storage, read_write> second_moments: array<PackedVec4>;

var<workgroup> local_totals: array<vec2f, WORKGROUP>;

// A driver may compile comparisons as if there were no NaN, so this tests the bits.
fn is_finite(values: vec4f) -> vec4<bool> {
    return (bitcast<vec4u>(values) & vec4u(0x7f800000u)) != vec4u(0x7f800000u);
}

fn scheduled_rate(steps: u32) -> f32 {
    let elapsed = f32(steps - min(steps, settings.warm_up)) / f32(settings.schedule_steps);
    var factor = 1.0;
    if settings.schedule == LINEAR {
        factor = mix(1.0, settings.schedule_factor, min(elapsed, 1.0));
    } else if settings.schedule == COSINE {
        factor = mix(settings.schedule_factor, 1.0, 0.5 + 0.5 * cos(3.14159265 * min(elapsed, 1.0)));
    } else if settings.schedule == EXPONENTIAL {
        factor = pow(settings.schedule_factor, elapsed);
    }
    if steps < settings.warm_up {
        factor = f32(steps + 1u) / f32(settings.warm_up);
    }
    return settings.learning_rate * factor;
}

// Adam's bias correction, 1 - beta^steps. For a beta near 1, a GPU's logarithm and exponential lose
// most of its digits, so Taylor series take their place.
fn bias_correction(beta: f32, steps: u32) -> f32 {
    let gap = 1.0 - beta;
    let rate = select(-log(max(beta, 1e-30)), gap * (1.0 + gap * (0.5 + gap / 3.0)), gap < 0.02);
    let decay = rate * f32(steps);
    return select(1.0 - exp(-decay), decay * (1.0 - decay * (0.5 - decay / 6.0)), decay < 0.02);
}

@compute @workgroup_size(WORKGROUP)
fn gradient_norm(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) local_id: u32) {
    let end = min((group.x + 1u) * params.vec4s_per_group, params.vec4s);
    var at = group.x * params.vec4s_per_group + local_id;
    var totals = vec2f();
    for (; at < min(end, params.partial_vec4s); at += WORKGROUP) {
        let gradient = sum_partials(at);
        totals.x += dot(gradient, gradient);
    }
    for (; at < end; at += WORKGROUP) {
        let gradient = unpack_vec4(gradients[at]);
        totals.x += dot(gradient, gradient);
    }
    for (var row = group.x * WORKGROUP + local_id; row < params.losses; row += params.norm_groups * WORKGROUP) {
        totals.y += losses[row];
    }
    local_totals[local_id] = totals;
    workgroupBarrier();
    if local_id == 0u {
        for (var other = 1u; other < WORKGROUP; other++) {
            totals += local_totals[other];
        }
        reduction.totals[group.x] = totals;
        if group.x == 0u {
            let steps = progress.steps;
            reduction.scalars.learning_rate = scheduled_rate(steps);
            reduction.scalars.first_correction = bias_correction(settings.first_beta, steps + 1u);
            reduction.scalars.second_correction = bias_correction(settings.second_beta, steps + 1u);
        }
    }
}

@compute @workgroup_size(WORKGROUP)
fn optimizer_step(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) local_id: u32) {
    var totals = vec2f();
    for (var other = 0u; other < params.norm_groups; other++) {
        totals += reduction.totals[other];
    }
    let norm = sqrt(totals.x);
    let is_valid = is_finite(vec4f(totals.x)).x;
    let rate = reduction.scalars.learning_rate;
    if group.x == 0u && local_id == 0u {
        progress.steps += u32(is_valid);
        progress.skipped += u32(!is_valid);
        progress.loss = totals.y;
        progress.gradient_norm = norm;
        progress.learning_rate = rate;
    }
    if !is_valid {
        return;
    }
    let config = settings;
    let clip = select(1.0, config.max_norm / (norm + 1e-6), norm + 1e-6 > config.max_norm);
    let step_size = rate / reduction.scalars.first_correction;
    let second_scale = inverseSqrt(reduction.scalars.second_correction);
    let end = min((group.x + 1u) * params.vec4s_per_group, params.vec4s);
    for (var at = group.x * params.vec4s_per_group + local_id; at < end; at += WORKGROUP) {
        let gradient = clip * unpack_vec4(gradients[at]);
        let old = unpack_vec4(parameters[at]);
#ifdef ADAM
        let first = mix(gradient, unpack_vec4(first_moments[at]), config.first_beta);
        let second = mix(gradient * gradient, unpack_vec4(second_moments[at]), config.second_beta);
        second_moments[at] = pack_vec4(second);
        let decayed = old * (1.0 - rate * config.weight_decay);
        let updated = decayed - step_size * first / (sqrt(second) * second_scale + config.epsilon);
#else
        let first = config.first_beta * unpack_vec4(first_moments[at]) + gradient;
        let updated = old - rate * first;
#endif
        first_moments[at] = pack_vec4(first);
        parameters[at] = pack_vec4(select(old, updated, is_finite(updated)));
    }
}
