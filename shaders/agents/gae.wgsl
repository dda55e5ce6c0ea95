// Generalized advantage estimation (GAE; Schulman and others, 2016) over a full rollout.

#import rust::GaeParams

var<immediate> params: GaeParams;

// The rollout holds many agents' steps, in any order. Each invocation whose row is the last of a
// trajectory walks back along that trajectory.
@compute @workgroup_size(64)
fn gae(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= arrayLength(&transitions) / TRANSITION_WORDS || transitions[id.x * TRANSITION_WORDS + HAS_NEXT] != 0u {
        return;
    }
    var advantage = 0.0;
    for (var row = id.x; row != NONE; row = transitions[row * TRANSITION_WORDS + PREVIOUS]) {
        let td_target = params.reward_scale * load_f32(row, REWARD) + params.discount * load_f32(row, NEXT_VALUE);
        advantage = td_target - load_f32(row, VALUE) + params.discount * params.lambda * advantage;
        store_f32(row, ADVANTAGE, advantage);
        store_f32(row, VALUE_TARGET, advantage + load_f32(row, VALUE));
    }
}

// One workgroup gives the advantages a mean of 0 and a standard deviation of 1.
@compute @workgroup_size(SUM_WORKGROUP)
fn normalize_advantages(@builtin(local_invocation_index) local_index: u32) {
    let rows = arrayLength(&transitions) / TRANSITION_WORDS;
    var sum = 0.0;
    for (var row = local_index; row < rows; row += SUM_WORKGROUP) {
        sum += load_f32(row, ADVANTAGE);
    }
    let mean = workgroup_sum(local_index, sum) / f32(rows);
    var squares = 0.0;
    for (var row = local_index; row < rows; row += SUM_WORKGROUP) {
        let gap = load_f32(row, ADVANTAGE) - mean;
        squares += gap * gap;
    }
    let deviation = sqrt(workgroup_sum(local_index, squares) / f32(rows));
    for (var row = local_index; row < rows; row += SUM_WORKGROUP) {
        store_f32(row, ADVANTAGE, (load_f32(row, ADVANTAGE) - mean) / (deviation + 1e-8));
    }
}
