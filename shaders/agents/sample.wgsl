// Turns the actor's outputs into actions. While a policy collects, each agent's latest step waits in its
// slot, a row of `transitions`, until its reward and next observation are known. It then moves to `rollout`.

#import bevy_kompute::random::{Rng, seed_rng, next_u32, next_normal}

// The offsets within a request, whose fields `Request` declares and explains. Its action mask follows.
const SLOT = #{SLOT}u;
const INPUT = #{INPUT}u;
const RNG_COUNTER = #{RNG_COUNTER}u;
const ROW = #{ROW}u;
const PREVIOUS_ROW = #{PREVIOUS_ROW}u;
const NEXT_INPUT = #{NEXT_INPUT}u;
const STEP_REWARD = #{STEP_REWARD}u;
const REQUEST_MASK = #{REQUEST_MASK}u;
const REQUEST_WORDS = REQUEST_MASK + MASK_WORDS;

const OUTPUT_STRIDE = OUTPUTS;

var<immediate> rng_key: vec2u;

@group(0) @binding(5) var<storage> requests: array<u32>;
@group(0) @binding(6) var<storage, read_write> actions: array<u32>;
@group(0) @binding(7) var<storage, read_write> rollout: array<u32>;

// An invocation past the last request gets `NONE`, and so does nothing.
fn request_field(request: u32, field: u32) -> u32 {
    if request >= arrayLength(&requests) / REQUEST_WORDS {
        return NONE;
    }
    return requests[request * REQUEST_WORDS + field];
}

fn decide(request: u32) {
    let counter = request_field(request, RNG_COUNTER);
    var rng = seed_rng(rng_key, counter, 0u);
    sample_action(request, request_field(request, INPUT), &rng, counter != NONE);
}

// Moves the step in the slot to a row of the rollout, with its reward and the value to bootstrap from.
fn store_pending_step(request: u32, slot: u32, row: u32) {
    let at = row * TRANSITION_WORDS;
    for (var word = ACTION; word < TRANSITION_WORDS; word++) {
        rollout[at + word] = transitions[slot * TRANSITION_WORDS + word];
    }
    rollout[at + LOG_PROBABILITY] = transitions[slot * TRANSITION_WORDS + LOG_PROBABILITY];
    rollout[at + VALUE] = transitions[slot * TRANSITION_WORDS + VALUE];
    rollout[at + REWARD] = request_field(request, STEP_REWARD);
    rollout[at + NEXT_VALUE] = 0u;
    rollout[at + HAS_NEXT] = 0u;
    let next = request_field(request, NEXT_INPUT);
    if next != NONE {
        rollout[at + NEXT_VALUE] = bitcast<u32>(values[next]);
    }
    let previous = request_field(request, PREVIOUS_ROW);
    rollout[at + PREVIOUS] = previous;
    if previous != NONE {
        rollout[previous * TRANSITION_WORDS + HAS_NEXT] = 1u;
    }
}

// Puts the step that has just been decided in the slot.
fn keep_pending_step(request: u32, slot: u32, input: u32) {
    let at = slot * TRANSITION_WORDS;
    for (var word = 0u; word < ACTION_WORDS; word++) {
        transitions[at + ACTION + word] = actions[request * ACTION_WORDS + word];
    }
    for (var word = MASK; word < OBSERVATION; word++) {
        transitions[at + word] = requests[request * REQUEST_WORDS + REQUEST_MASK + word - MASK];
    }
    for (var index = 0u; index < OBSERVATIONS; index++) {
        store_f32(slot, OBSERVATION + index, inputs[input * OBSERVATIONS + index]);
    }
    store_f32(slot, LOG_PROBABILITY, evaluate_action(input, slot).log_probability);
    store_f32(slot, VALUE, values[input]);
}

@compute @workgroup_size(64)
fn choose_actions(@builtin(global_invocation_id) id: vec3u) {
    if request_field(id.x, INPUT) != NONE {
        decide(id.x);
    }
}

@compute @workgroup_size(64)
fn collect_steps(@builtin(global_invocation_id) id: vec3u) {
    let slot = request_field(id.x, SLOT);
    let row = request_field(id.x, ROW);
    if row != NONE {
        store_pending_step(id.x, slot, row);
    }
    let input = request_field(id.x, INPUT);
    if input != NONE {
        decide(id.x);
        keep_pending_step(id.x, slot, input);
    }
}
