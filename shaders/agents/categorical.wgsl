// A choice among several, whose logits the actor gives.

fn is_allowed(record: u32, choice: u32) -> bool {
    return (records[record * RECORD + MASK + choice / 32u] & (1u << (choice % 32u))) != 0u;
}

fn assess(row: u32, record: u32) -> Assessment {
    var highest = -3e38;
    for (var choice = 0u; choice < OUTPUTS; choice++) {
        if is_allowed(record, choice) {
            highest = max(highest, outputs[row * OUTPUT_STRIDE + choice]);
        }
    }
    var sum = 0.0;
    var weighted = 0.0;
    for (var choice = 0u; choice < OUTPUTS; choice++) {
        if is_allowed(record, choice) {
            let logit = outputs[row * OUTPUT_STRIDE + choice] - highest;
            sum += exp(logit);
            weighted += exp(logit) * logit;
        }
    }
    let chosen = outputs[row * OUTPUT_STRIDE + records[record * RECORD + ACTION]];
    return Assessment(chosen - highest - log(sum), log(sum) - weighted / sum, highest + log(sum));
}

#ifdef DECIDES
// The highest logit, after Gumbel noise is added to each, is a sample of their softmax.
fn choose(request: u32, row: u32, rng: ptr<function, Rng>, is_sampled: bool) {
    var best = NONE;
    var highest = 0.0;
    for (var choice = 0u; choice < OUTPUTS; choice++) {
        if (requests[request * REQUEST + ALLOWED + choice / 32u] & (1u << (choice % 32u))) != 0u {
            var score = outputs[row * OUTPUT_STRIDE + choice];
            if is_sampled {
                let uniform = (f32(next_u32(rng) >> 9u) + 0.5) / 8388608.0;
                // A GPU's logarithm may come out just above 0 near 1.
                score -= log(max(-log(uniform), 5e-8));
            }
            if best == NONE || score > highest {
                best = choice;
                highest = score;
            }
        }
    }
    actions[request] = best;
}
#else
// Replaces a row of outputs with the loss's gradients. `slopes` has those with respect to the
// log-probability and the entropy.
fn differentiate(row: u32, record: u32, assessed: Assessment, slopes: vec2f) {
    let chosen = records[record * RECORD + ACTION];
    for (var choice = 0u; choice < OUTPUTS; choice++) {
        var gradient = 0.0;
        if is_allowed(record, choice) {
            let logarithm = outputs[row * OUTPUT_STRIDE + choice] - assessed.log_sum;
            let share = exp(logarithm);
            gradient = dot(slopes, vec2f(f32(choice == chosen) - share, -share * (logarithm + assessed.entropy)));
        }
        outputs[row * OUTPUT_STRIDE + choice] = gradient;
    }
}
#endif
