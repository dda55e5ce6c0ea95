// An optimizer's step, in two dispatches, because no weight may change until the norm of the whole
// gradient is known. Sums are taken in a fixed order, so a run can be repeated exactly.

const WORKGROUP = #{WORKGROUP}u;

const LINEAR = 1u;
const COSINE = 2u;
const EXPONENTIAL = 3u;

struct Settings {
    learning_rate: f32,
    // For SGD, the first is the momentum.
    first_beta: f32,
    second_beta: f32,
    epsilon: f32,
    weight_decay: f32,
    max_norm: f32,
    schedule: u32,
    schedule_steps: u32,
    schedule_factor: f32,
    warm_up: u32,
}

// What `survey` leaves for `update`, which changes the count of steps and so cannot read it.
struct Survey {
    learning_rate: f32,
    first_correction: f32,
    second_correction: f32,
    // Each workgroup's sum of squared gradients, and of losses.
    totals: array<vec2f>,
}

struct Sizes {
    quads: u32,
    // The first `part_quads` of the gradient are still in this many parts.
    parts: u32,
    part_quads: u32,
    losses: u32,
    surveyors: u32,
    // The quads that each workgroup takes.
    span: u32,
}

var<immediate> sizes: Sizes;

@group(0) @binding(0) var<storage, read_write> gradients: array<Stored>;
@group(0) @binding(1) var<storage> parts: array<Stored>;
@group(0) @binding(2) var<storage> losses: array<f32>;
@group(0) @binding(3) var<storage> settings: Settings;
@group(0) @binding(4) var<storage, read_write> progress: Progress;
@group(0) @binding(5) var<storage, read_write> surveyed: Survey;
@group(0) @binding(6) var<storage, read_write> parameters: array<Stored>;
@group(0) @binding(7) var<storage, read_write> first_moments: array<Stored>;
@group(0) @binding(8) var<storage, read_write> second_moments: array<Stored>;

var<workgroup> lane_totals: array<vec2f, WORKGROUP>;

// Comparisons may be compiled as if there were no NaN, and tests of bits may not.
fn is_finite(values: vec4f) -> vec4<bool> {
    return (bitcast<vec4u>(values) & vec4u(0x7f800000u)) != vec4u(0x7f800000u);
}

fn join_parts(quad: u32) -> vec4f {
    var sum = unpacked(parts[quad]);
    for (var part = 1u; part < sizes.parts; part++) {
        sum += unpacked(parts[part * sizes.part_quads + quad]);
    }
    gradients[quad] = stored_as(sum);
    return sum;
}

fn scheduled_rate(steps: u32) -> f32 {
    let along = f32(steps - min(steps, settings.warm_up)) / f32(settings.schedule_steps);
    var factor = 1.0;
    if settings.schedule == LINEAR {
        factor = mix(1.0, settings.schedule_factor, min(along, 1.0));
    } else if settings.schedule == COSINE {
        factor = mix(settings.schedule_factor, 1.0, 0.5 + 0.5 * cos(3.14159265 * min(along, 1.0)));
    } else if settings.schedule == EXPONENTIAL {
        factor = pow(settings.schedule_factor, along);
    }
    if steps < settings.warm_up {
        factor = f32(steps + 1u) / f32(settings.warm_up);
    }
    return settings.learning_rate * factor;
}

// 1 - beta^steps. Near 1, a GPU's logarithm and exponential leave few of its digits, so series
// take their place.
fn correction(beta: f32, steps: u32) -> f32 {
    let gap = 1.0 - beta;
    let rate = select(-log(max(beta, 1e-30)), gap * (1.0 + gap * (0.5 + gap / 3.0)), gap < 0.02);
    let decay = rate * f32(steps);
    return select(1.0 - exp(-decay), decay * (1.0 - decay * (0.5 - decay / 6.0)), decay < 0.02);
}

@compute @workgroup_size(WORKGROUP)
fn join(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let end = min((group.x + 1u) * sizes.span, sizes.part_quads);
    for (var quad = group.x * sizes.span + lane; quad < end; quad += WORKGROUP) {
        join_parts(quad);
    }
}

@compute @workgroup_size(WORKGROUP)
fn survey(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let end = min((group.x + 1u) * sizes.span, sizes.quads);
    var quad = group.x * sizes.span + lane;
    var totals = vec2f();
    for (; quad < min(end, sizes.part_quads); quad += WORKGROUP) {
        let gradient = join_parts(quad);
        totals.x += dot(gradient, gradient);
    }
    for (; quad < end; quad += WORKGROUP) {
        let gradient = unpacked(gradients[quad]);
        totals.x += dot(gradient, gradient);
    }
    for (var row = group.x * WORKGROUP + lane; row < sizes.losses; row += sizes.surveyors * WORKGROUP) {
        totals.y += losses[row];
    }
    lane_totals[lane] = totals;
    workgroupBarrier();
    if lane == 0u {
        for (var other = 1u; other < WORKGROUP; other++) {
            totals += lane_totals[other];
        }
        surveyed.totals[group.x] = totals;
        if group.x == 0u {
            let steps = progress.steps;
            surveyed.learning_rate = scheduled_rate(steps);
            surveyed.first_correction = correction(settings.first_beta, steps + 1u);
            surveyed.second_correction = correction(settings.second_beta, steps + 1u);
        }
    }
}

@compute @workgroup_size(WORKGROUP)
fn update(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    var totals = vec2f();
    for (var surveyor = 0u; surveyor < sizes.surveyors; surveyor++) {
        totals += surveyed.totals[surveyor];
    }
    let norm = sqrt(totals.x);
    let is_sound = is_finite(vec4f(totals.x)).x;
    let rate = surveyed.learning_rate;
    if group.x == 0u && lane == 0u {
        progress.steps += u32(is_sound);
        progress.skipped += u32(!is_sound);
        progress.loss = totals.y;
        progress.gradient_norm = norm;
        progress.learning_rate = rate;
    }
    if !is_sound {
        return;
    }
    let rule = settings;
    let clip = select(1.0, rule.max_norm / (norm + 1e-6), norm + 1e-6 > rule.max_norm);
    let stride = rate / surveyed.first_correction;
    let spread = inverseSqrt(surveyed.second_correction);
    let end = min((group.x + 1u) * sizes.span, sizes.quads);
    for (var quad = group.x * sizes.span + lane; quad < end; quad += WORKGROUP) {
        let gradient = clip * unpacked(gradients[quad]);
        let old = unpacked(parameters[quad]);
#ifdef ADAM
        let first = mix(gradient, unpacked(first_moments[quad]), rule.first_beta);
        let second = mix(gradient * gradient, unpacked(second_moments[quad]), rule.second_beta);
        second_moments[quad] = stored_as(second);
        let decayed = old * (1.0 - rate * rule.weight_decay);
        let moved = decayed - stride * first / (sqrt(second) * spread + rule.epsilon);
#else
        let first = rule.first_beta * unpacked(first_moments[quad]) + gradient;
        let moved = old - rate * first;
#endif
        first_moments[quad] = stored_as(first);
        parameters[quad] = stored_as(select(old, moved, is_finite(moved)));
    }
}
