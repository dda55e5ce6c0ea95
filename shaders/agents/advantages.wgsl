// Generalised advantage estimation (Schulman and others, 2016) over a full rollout.

struct Horizon {
    discount: f32,
    lambda: f32,
    reward_scale: f32,
}

var<immediate> horizon: Horizon;

// The rollout holds many agents' steps, in any mix. Each invocation that is at the last of a run of
// one agent's walks back along it.
@compute @workgroup_size(64)
fn estimate(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= arrayLength(&records) / RECORD || records[id.x * RECORD + HAS_NEXT] != 0u {
        return;
    }
    var advantage = 0.0;
    for (var row = id.x; row != NONE; row = records[row * RECORD + PREVIOUS]) {
        let outcome = horizon.reward_scale * number(row, REWARD) + horizon.discount * number(row, NEXT_VALUE);
        advantage = outcome - number(row, VALUE) + horizon.discount * horizon.lambda * advantage;
        set_number(row, ADVANTAGE, advantage);
        set_number(row, RETURN, advantage + number(row, VALUE));
    }
}

// One workgroup gives the advantages a mean of 0 and a deviation of 1.
@compute @workgroup_size(LANES)
fn standardise(@builtin(local_invocation_index) lane: u32) {
    let rows = arrayLength(&records) / RECORD;
    var sum = 0.0;
    for (var row = lane; row < rows; row += LANES) {
        sum += number(row, ADVANTAGE);
    }
    let mean = sum_lanes(lane, sum) / f32(rows);
    var squares = 0.0;
    for (var row = lane; row < rows; row += LANES) {
        let gap = number(row, ADVANTAGE) - mean;
        squares += gap * gap;
    }
    let deviation = sqrt(sum_lanes(lane, squares) / f32(rows));
    for (var row = lane; row < rows; row += LANES) {
        set_number(row, ADVANTAGE, (number(row, ADVANTAGE) - mean) / (deviation + 1e-8));
    }
}
