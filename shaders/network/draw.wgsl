// Draws a batch from a data set.

const WORKGROUP = #{WORKGROUP}u;

struct Batch {
    rows: u32,
    input_width: u32,
    target_width: u32,
    // The invocations that share a row.
    team: u32,
}

var<immediate> batch: Batch;

@group(0) @binding(0) var<storage> samples: array<#{STORED}>;
@group(0) @binding(1) var<storage> answers: array<f32>;
@group(0) @binding(2) var<storage> count: u32;
@group(0) @binding(3) var<storage> seed: vec2u;
@group(0) @binding(4) var<storage> progress: Progress;
@group(0) @binding(5) var<storage, read_write> inputs: array<Stored>;
@group(0) @binding(6) var<storage, read_write> targets: array<vec4f>;

fn columns_of(quad: u32) -> vec4u {
    return 4u * quad + vec4u(0u, 1u, 2u, 3u);
}

// The last sample's last quad may reach past the end, here and below.
@diagnostic(off, kompute.out_of_bounds)
fn input_quad(sample: u32, quad: u32, quads: u32) -> vec4f {
#ifdef BYTES
    return unpack4x8unorm(samples[sample * quads + quad]);
#else ifdef QUADS
    return unpacked(samples[sample * quads + quad]);
#else
    let at = sample * batch.input_width + columns_of(quad);
    let values = vec4f(samples[at.x], samples[at.y], samples[at.z], samples[at.w]);
    return select(vec4f(0.0), values, columns_of(quad) < vec4u(batch.input_width));
#endif
}

@diagnostic(off, kompute.out_of_bounds)
fn target_quad(sample: u32, quad: u32) -> vec4f {
#ifdef LABELS
    return vec4f(columns_of(quad) == vec4u(u32(answers[sample])));
#else
    let at = sample * batch.target_width + columns_of(quad);
    let values = vec4f(answers[at.x], answers[at.y], answers[at.z], answers[at.w]);
    return select(vec4f(0.0), values, columns_of(quad) < vec4u(batch.target_width));
#endif
}

@compute @workgroup_size(WORKGROUP)
fn draw(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let index = id.y * groups.x * WORKGROUP + id.x;
    let row = index / batch.team;
    let len = count;
    if row >= batch.rows || len == 0u {
        return;
    }
    let sample = sample_at(row, batch.rows, len, progress.steps + progress.skipped, seed);

    let quads = (vec2u(batch.input_width, batch.target_width) + 3u) / 4u;
    for (var quad = index % batch.team; quad < quads.x; quad += batch.team) {
        inputs[row * quads.x + quad] = stored_as(input_quad(sample, quad, quads.x));
    }
    for (var quad = index % batch.team; quad < quads.y; quad += batch.team) {
        targets[row * quads.y + quad] = target_quad(sample, quad);
    }
}
