// How a transition is stored, and the bindings that the agents' kernels share. A transition is a row of
// words: the fields below, the action, a bit for each allowed choice, and the observation.

const OBSERVATIONS = #{OBSERVATIONS}u;
const OUTPUTS = #{OUTPUTS}u;
const ACTION_WORDS = #{ACTION_WORDS}u;
const MASK_WORDS = #{MASK_WORDS}u;

// The offsets within a transition. `TransitionHeader` declares and explains the first eight.
const LOG_PROBABILITY = #{LOG_PROBABILITY}u;
const VALUE = #{VALUE}u;
const REWARD = #{REWARD}u;
const NEXT_VALUE = #{NEXT_VALUE}u;
const PREVIOUS = #{PREVIOUS}u;
const HAS_NEXT = #{HAS_NEXT}u;
const ADVANTAGE = #{ADVANTAGE}u;
const VALUE_TARGET = #{VALUE_TARGET}u;
const ACTION = #{HEADER_WORDS}u;
const MASK = ACTION + ACTION_WORDS;
const OBSERVATION = MASK + MASK_WORDS;
const TRANSITION_WORDS = OBSERVATION + OBSERVATIONS;

const NONE = #{NONE}u;

@group(0) @binding(0) var<storage, read_write> transitions: array<u32>;
// These hold a row for each sample: the networks' inputs, the actor's outputs, and the critic's.
@group(0) @binding(1) var<storage, read_write> inputs: array<f32>;
@group(0) @binding(2) var<storage, read_write> outputs: array<f32>;
@group(0) @binding(3) var<storage, read_write> values: array<f32>;

fn load_f32(transition: u32, field: u32) -> f32 {
    return bitcast<f32>(transitions[transition * TRANSITION_WORDS + field]);
}

fn store_f32(transition: u32, field: u32, value: f32) {
    transitions[transition * TRANSITION_WORDS + field] = bitcast<u32>(value);
}

// What the distribution that the actor gives says of a transition's action.
struct ActionEvaluation {
    log_probability: f32,
    entropy: f32,
    // For a categorical distribution, the logarithm of the softmax's divisor.
    log_sum_exp: f32,
}
