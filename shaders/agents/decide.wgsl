// Turns the actor's outputs into actions. While a policy collects, each agent's last decision waits in
// its seat, one of `records`, until what followed is known. It then moves to the rollout.

#import bevy_kompute::random::{Rng, seed_rng, next_u32, next_normal}

// The words of a request. Each but the reward may be `NONE`.
const SEAT = 0u;
// The row of `inputs` to decide on.
const INPUT = 1u;
// What seeds the sample. With none, the action is the most likely.
const DRAW = 2u;
// Where the last decision goes in the rollout, and what came before it there.
const ROW = 3u;
const PREVIOUS_ROW = 4u;
// The row of `inputs` that followed it.
const NEXT_INPUT = 5u;
const EARNED = 6u;
const ALLOWED = 7u;
const REQUEST = ALLOWED + MASK_WORDS;

const OUTPUT_STRIDE = OUTPUTS;

var<immediate> seed: vec2u;

@group(0) @binding(5) var<storage> requests: array<u32>;
@group(0) @binding(6) var<storage, read_write> actions: array<u32>;
@group(0) @binding(7) var<storage, read_write> rollout: array<u32>;

fn asked(request: u32, field: u32) -> u32 {
    if request >= arrayLength(&requests) / REQUEST {
        return NONE;
    }
    return requests[request * REQUEST + field];
}

fn decide(request: u32) {
    let draw = asked(request, DRAW);
    var rng = seed_rng(seed, draw, 0u);
    choose(request, asked(request, INPUT), &rng, draw != NONE);
}

fn store_last(request: u32, seat: u32, row: u32) {
    let at = row * RECORD;
    for (var word = ACTION; word < RECORD; word++) {
        rollout[at + word] = records[seat * RECORD + word];
    }
    rollout[at + LOG_PROBABILITY] = records[seat * RECORD + LOG_PROBABILITY];
    rollout[at + VALUE] = records[seat * RECORD + VALUE];
    rollout[at + REWARD] = asked(request, EARNED);
    rollout[at + NEXT_VALUE] = 0u;
    rollout[at + HAS_NEXT] = 0u;
    let next = asked(request, NEXT_INPUT);
    if next != NONE {
        rollout[at + NEXT_VALUE] = bitcast<u32>(values[next]);
    }
    let previous = asked(request, PREVIOUS_ROW);
    rollout[at + PREVIOUS] = previous;
    if previous != NONE {
        rollout[previous * RECORD + HAS_NEXT] = 1u;
    }
}

fn keep(request: u32, seat: u32, input: u32) {
    let at = seat * RECORD;
    for (var word = 0u; word < ACTION_WORDS; word++) {
        records[at + ACTION + word] = actions[request * ACTION_WORDS + word];
    }
    for (var word = MASK; word < OBSERVATION; word++) {
        records[at + word] = requests[request * REQUEST + ALLOWED + word - MASK];
    }
    for (var index = 0u; index < OBSERVATIONS; index++) {
        set_number(seat, OBSERVATION + index, inputs[input * OBSERVATIONS + index]);
    }
    set_number(seat, LOG_PROBABILITY, assess(input, seat).log_probability);
    set_number(seat, VALUE, values[input]);
}

@compute @workgroup_size(64)
fn act(@builtin(global_invocation_id) id: vec3u) {
    if asked(id.x, INPUT) != NONE {
        decide(id.x);
    }
}

@compute @workgroup_size(64)
fn collect(@builtin(global_invocation_id) id: vec3u) {
    let seat = asked(id.x, SEAT);
    let row = asked(id.x, ROW);
    if row != NONE {
        store_last(id.x, seat, row);
    }
    let input = asked(id.x, INPUT);
    if input != NONE {
        decide(id.x);
        keep(id.x, seat, input);
    }
}
