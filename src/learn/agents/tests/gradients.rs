//! The losses against their definitions, and their gradients against finite differences.

use std::sync::Arc;

use bevy::math::vec2;

use super::*;
use crate::{
    Manager, Result,
    learn::Execution,
    learn::agents::{
        brain::{Brain, Knowledge},
        lesson::{Method, Rule, Step},
        record::FIELDS,
    },
};

const SAMPLES: usize = 64;
const RULE: Rule = Rule {
    samples: SAMPLES as u32,
    clip: 0.2,
    policy_weight: 1.0,
    value_weight: 0.7,
    entropy_bonus: 0.3,
};

struct Sample {
    observation: [f32; OBSERVATIONS],
    allowed: Vec<bool>,
    action: Vec<u32>,
    log_probability: f32,
    advantage: f32,
    outcome: f32,
}

impl Sample {
    /// The policy's loss, the value's, the entropy and the divergence, and then the log-probability.
    fn terms(&self, brain: &Brain, parameters: &[f64], method: Method) -> [f64; 5] {
        let [actor, critic, deviations] = brain.places.clone().map(|place| &parameters[place]);
        let inputs = widen(
            &self.observation.map(|x| if method == Method::Cloning { (x - 0.5) * 2.0 } else { x }),
        );
        let outputs = forward(brain.actor.architecture(), actor, &inputs);
        let (log_probability, entropy) = assess(&outputs, deviations, &self.allowed, &self.action);
        if method == Method::Cloning {
            return [-log_probability, 0.0, entropy, 0.0, log_probability];
        }
        let (ratio, advantage) =
            ((log_probability - f64::from(self.log_probability)).exp(), f64::from(self.advantage));
        let objective = (ratio * advantage).min(ratio.clamp(0.8, 1.2) * advantage);
        let error =
            forward(brain.critic.architecture(), critic, &inputs)[0] - f64::from(self.outcome);
        [-objective, error * error, entropy, ratio - 1.0 - ratio.ln(), log_probability]
    }
}

fn check(
    gpu: &Manager,
    settings: PolicySettings,
    method: Method,
    execution: Execution,
) -> Result<()> {
    let (settings, mut rng) = (Arc::new(settings.rollout(SAMPLES)), fastrand::Rng::with_seed(4));
    let mut knowledge = Knowledge::seeded(&settings)?;
    knowledge.actor = crate::learn::Weights::seeded(knowledge.actor.architecture(), 9);
    knowledge.log_deviations.fill_with(|| rng.f32() - 0.8);
    let (mut brain, space) = (Brain::new(gpu, "test", &knowledge)?, &settings.actions);
    (brain.actor, brain.critic) = (brain.actor.prefer(execution), brain.critic.prefer(execution));
    let mut parameters = widen(&brain.parameters.read()?);

    let mut words = Vec::new();
    let sample = |index: usize| {
        let allowed = random_mask(&mut rng, space.outputs());
        let choice = rng.choice((0..allowed.len()).filter(|&i| allowed[i]).collect::<Vec<_>>());
        let mut number = || 2.0 * rng.f32() - 1.0;
        let action = match space {
            ActionSpace::Discrete(_) => vec![choice.unwrap() as u32],
            ActionSpace::Continuous(bounds) => bounds.iter().map(|_| number().to_bits()).collect(),
        };
        let (observation, advantage, outcome) =
            ([(); OBSERVATIONS].map(|()| number()), number(), number());
        let mut sample =
            Sample { observation, allowed, action, log_probability: 0.0, advantage, outcome };
        // The ratios lie on each side of both ends of the clipping range.
        let ratio = [0.6_f64, 0.9, 1.1, 1.5][index % 4];
        sample.log_probability = (sample.terms(&brain, &parameters, method)[4] - ratio.ln()) as f32;
        let fields: [f32; FIELDS] =
            [sample.log_probability, 0.0, 0.0, 0.0, 0.0, 0.0, advantage, outcome];
        words.extend(fields.map(f32::to_bits).iter().chain(&sample.action));
        words.extend(space.mask(Some(&sample.allowed)).chain(observation.map(f32::to_bits)));
        sample
    };
    let samples: Vec<_> = (0..SAMPLES).map(sample).collect();
    let means = |parameters: &[f64]| {
        let terms = samples.iter().map(|sample| sample.terms(&brain, parameters, method));
        terms.fold([0.0; 4], |sums, terms| {
            std::array::from_fn(|i| sums[i] + terms[i] / SAMPLES as f64)
        })
    };

    let step = Step::new(gpu, &settings, method, &brain, &gpu.tensor(&words)?)?;
    step.rule.write(&[RULE])?;
    step.scaling.write(&[vec2(0.5, 2.0); OBSERVATIONS])?;
    gpu.sequence()
        .record(step.clone())?
        .download(step.optimizer.gradients())?
        .download(&step.figures)?
        .eval()?;
    for (&found, expected) in step.figures.read()?.iter().zip(means(&parameters)) {
        assert_near("a figure", found, expected);
    }
    let gradients = step.optimizer.gradients().read()?;
    assert!(gradients.iter().any(|gradient| gradient.abs() > 0.02));
    for (index, &found) in gradients.iter().enumerate() {
        let mut loss_after = |nudge: f64| {
            parameters[index] += nudge;
            let [policy, value, entropy, _] = means(&parameters);
            policy + f64::from(RULE.value_weight) * value - f64::from(RULE.entropy_bonus) * entropy
        };
        let slope = (loss_after(1e-6) - loss_after(-1e-6)) / 1e-6;
        assert!(
            (f64::from(found) - slope).abs() < 2e-5 * slope.abs().max(1.0),
            "{index}: {found} and {slope}"
        );
    }
    Ok(())
}

#[test]
fn the_losses_and_their_gradients_match_plain_code_and_finite_differences() -> Result<()> {
    let gpu = Manager::new()?;
    for (method, execution) in [
        (Method::Ppo, Execution::Fused),
        (Method::Ppo, Execution::Layered),
        (Method::Cloning, Execution::Fused),
    ] {
        all_settings()
            .into_iter()
            .try_for_each(|settings| check(&gpu, settings, method, execution))?;
    }
    Ok(())
}
