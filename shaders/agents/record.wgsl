// How a decision is stored, and what the agents' kernels share. A record is a row of words: the
// fields below, the action, a bit for each allowed choice, and the observation.

const OBSERVATIONS = #{OBSERVATIONS}u;
const OUTPUTS = #{OUTPUTS}u;
const ACTION_WORDS = #{ACTION_WORDS}u;
const MASK_WORDS = #{MASK_WORDS}u;

const LOG_PROBABILITY = 0u;
const VALUE = 1u;
const REWARD = 2u;
// The value of what followed, which is 0 if the episode ended.
const NEXT_VALUE = 3u;
// The row of the episode's step before this one.
const PREVIOUS = 4u;
const HAS_NEXT = 5u;
const ADVANTAGE = 6u;
const RETURN = 7u;
const ACTION = 8u;
const MASK = ACTION + ACTION_WORDS;
const OBSERVATION = MASK + MASK_WORDS;
const RECORD = OBSERVATION + OBSERVATIONS;

const NONE = 0xffffffffu;

@group(0) @binding(0) var<storage, read_write> records: array<u32>;
// A row of the networks' inputs, the actor's outputs and the critic's, for each sample.
@group(0) @binding(1) var<storage, read_write> inputs: array<f32>;
@group(0) @binding(2) var<storage, read_write> outputs: array<f32>;
@group(0) @binding(3) var<storage, read_write> values: array<f32>;

fn number(record: u32, field: u32) -> f32 {
    return bitcast<f32>(records[record * RECORD + field]);
}

fn set_number(record: u32, field: u32, value: f32) {
    records[record * RECORD + field] = bitcast<u32>(value);
}

// What the actor's outputs say of a record's action.
struct Assessment {
    log_probability: f32,
    entropy: f32,
    // Of a softmax, the logarithm of its divisor.
    log_sum: f32,
}
