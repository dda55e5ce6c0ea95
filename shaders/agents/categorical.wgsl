// The categorical distribution: one of several choices, whose logits the actor gives. A choice that the
// action mask forbids has a probability of 0.

fn is_allowed(transition: u32, choice: u32) -> bool {
    return (transitions[transition * TRANSITION_WORDS + MASK + choice / 32u] & (1u << (choice % 32u))) != 0u;
}

fn evaluate_action(row: u32, transition: u32) -> ActionEvaluation {
    var highest = -3e38;
    for (var choice = 0u; choice < OUTPUTS; choice++) {
        if is_allowed(transition, choice) {
            highest = max(highest, outputs[row * OUTPUT_STRIDE + choice]);
        }
    }
    var sum = 0.0;
    var weighted = 0.0;
    for (var choice = 0u; choice < OUTPUTS; choice++) {
        if is_allowed(transition, choice) {
            let logit = outputs[row * OUTPUT_STRIDE + choice] - highest;
            sum += exp(logit);
            weighted += exp(logit) * logit;
        }
    }
    let chosen = outputs[row * OUTPUT_STRIDE + transitions[transition * TRANSITION_WORDS + ACTION]];
    return ActionEvaluation(chosen - highest - log(sum), log(sum) - weighted / sum, highest + log(sum));
}

#ifdef SAMPLING
// The Gumbel-max trick: the highest logit, after Gumbel noise is added to each, is a sample of their softmax.
fn sample_action(request: u32, row: u32, rng: ptr<function, Rng>, is_sampled: bool) {
    var best = NONE;
    var highest = 0.0;
    for (var choice = 0u; choice < OUTPUTS; choice++) {
        if (requests[request * REQUEST_WORDS + REQUEST_MASK + choice / 32u] & (1u << (choice % 32u))) != 0u {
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
// Replaces a row of outputs with the loss's gradients. `upstream` has the loss's gradients with respect
// to the log-probability and the entropy.
fn backpropagate(row: u32, transition: u32, evaluation: ActionEvaluation, upstream: vec2f) {
    let chosen = transitions[transition * TRANSITION_WORDS + ACTION];
    for (var choice = 0u; choice < OUTPUTS; choice++) {
        var gradient = 0.0;
        if is_allowed(transition, choice) {
            let log_probability = outputs[row * OUTPUT_STRIDE + choice] - evaluation.log_sum_exp;
            let probability = exp(log_probability);
            let of_entropy = -probability * (log_probability + evaluation.entropy);
            gradient = dot(upstream, vec2f(f32(choice == chosen) - probability, of_entropy));
        }
        outputs[row * OUTPUT_STRIDE + choice] = gradient;
    }
}
#endif
