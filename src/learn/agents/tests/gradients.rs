//! The losses against their definitions, and their gradients against finite differences.

use super::*;
use crate::{
    compute::Manager,
    error::Result,
    learn::{
        Execution,
        agents::{
            actor_critic::{ActorCritic, Head},
            learner::{GradientStep, LossConfig},
            normalization::RunningMeanStd,
            stats::UpdateKind,
        },
    },
};

const SAMPLES: usize = 64;
const CONFIG: LossConfig = LossConfig {
    samples: SAMPLES as u32,
    clip_range: 0.2,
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
    value_target: f32,
}

impl Sample {
    /// The policy loss, the value loss, the entropy, the KL estimate and the log-probability.
    fn terms(
        &self,
        weights: &ActorCriticWeights,
        parameters: &[f64],
        kind: UpdateKind,
    ) -> [f64; 5] {
        let ranges = weights.ranges();
        let [actor, critic, log_std] =
            [ranges.actor, ranges.critic, ranges.log_std].map(|range| &parameters[range]);
        let inputs = widen(
            &self
                .observation
                .map(|x| if kind == UpdateKind::BehaviorCloning { (x - 0.5) * 2.0 } else { x }),
        );
        let outputs = forward(weights.actor.architecture(), actor, &inputs);
        let (log_probability, entropy) =
            evaluate_action(&outputs, log_std, &self.allowed, &self.action);
        if kind == UpdateKind::BehaviorCloning {
            return [-log_probability, 0.0, entropy, 0.0, log_probability];
        }
        let (ratio, advantage) =
            ((log_probability - f64::from(self.log_probability)).exp(), f64::from(self.advantage));
        let objective = (ratio * advantage).min(ratio.clamp(0.8, 1.2) * advantage);
        let error = forward(weights.critic.architecture(), critic, &inputs)[0]
            - f64::from(self.value_target);
        [-objective, error * error, entropy, ratio - 1.0 - ratio.ln(), log_probability]
    }
}

fn check(
    gpu: &Manager,
    settings: PolicySettings,
    kind: UpdateKind,
    execution: Execution,
) -> Result<()> {
    let (settings, mut rng) = (settings.rollout(SAMPLES), fastrand::Rng::with_seed(4));
    let (space, distribution) = (&settings.actions, distribution::for_space(&settings.actions));
    let mut weights = ActorCriticWeights::seeded(&settings, &*distribution)?;
    weights.actor = crate::learn::Weights::seeded(weights.actor.architecture(), 9);
    weights.log_std.fill_with(|| rng.f32() - 0.8);
    let actor_critic = ActorCritic::new(gpu, "test", &weights, distribution)?.prefer(execution);
    let (layout, outputs) =
        (actor_critic.transition_layout(), actor_critic.architecture(Head::Actor).outputs());
    let mut parameters = widen(&actor_critic.parameters().read()?);

    let mut words = Vec::new();
    let sample = |index: usize| {
        let allowed = random_mask(&mut rng, outputs);
        let choice = rng.choice((0..allowed.len()).filter(|&i| allowed[i]).collect::<Vec<_>>());
        let mut number = || 2.0 * rng.f32() - 1.0;
        let action = match space {
            ActionSpace::Discrete(_) => vec![choice.unwrap() as u32],
            ActionSpace::Continuous(bounds) => bounds.iter().map(|_| number().to_bits()).collect(),
        };
        let (observation, advantage, value_target) =
            ([(); OBSERVATIONS].map(|()| number()), number(), number());
        let mut sample =
            Sample { observation, allowed, action, log_probability: 0.0, advantage, value_target };
        // The ratios lie on each side of both ends of the clipping range.
        let ratio = [0.6_f64, 0.9, 1.1, 1.5][index % 4];
        sample.log_probability = (sample.terms(&weights, &parameters, kind)[4] - ratio.ln()) as f32;
        let header = TransitionHeader {
            log_probability: sample.log_probability,
            advantage,
            value_target,
            ..Default::default()
        };
        words.extend(layout.pack(header, &sample.action, Some(&sample.allowed), &observation));
        sample
    };
    let samples: Vec<_> = (0..SAMPLES).map(sample).collect();
    let means = |parameters: &[f64]| {
        let terms = samples.iter().map(|sample| sample.terms(&weights, parameters, kind));
        terms.fold([0.0; 4], |sums, terms| {
            std::array::from_fn(|i| sums[i] + terms[i] / SAMPLES as f64)
        })
    };

    let step = GradientStep::new(gpu, &settings, kind, &actor_critic, &gpu.tensor(&words)?)?;
    step.begin_update(CONFIG)?;
    // These statistics have cloning subtract 0.5 and multiply by 2.
    let (means_seen, variances) = (vec![0.5; OBSERVATIONS], vec![0.25; OBSERVATIONS]);
    step.set_normalizer(&RunningMeanStd { count: 1, means: means_seen, variances })?;
    gpu.sequence().record(step.clone())?.download(step.optimizer().gradients())?.eval()?;
    step.download(gpu)?.eval()?;
    let metrics = step.metrics(1)?;
    let [policy_loss, value_loss, entropy, approx_kl] = means(&parameters);
    assert_near("the policy loss", metrics.policy_loss, policy_loss);
    assert_near("the value loss", metrics.value_loss, value_loss);
    assert_near("the entropy", metrics.entropy, entropy);
    assert_near("the KL estimate", metrics.approx_kl, approx_kl);
    let gradients = step.optimizer().gradients().read()?;
    assert!(gradients.iter().any(|gradient| gradient.abs() > 0.02));
    for (index, &found) in gradients.iter().enumerate() {
        let mut loss_after = |nudge: f64| {
            parameters[index] += nudge;
            let [policy, value, entropy, _] = means(&parameters);
            policy + f64::from(CONFIG.value_weight) * value
                - f64::from(CONFIG.entropy_bonus) * entropy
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
    for (kind, execution) in [
        (UpdateKind::Ppo, Execution::Fused),
        (UpdateKind::Ppo, Execution::Layered),
        (UpdateKind::BehaviorCloning, Execution::Fused),
    ] {
        all_settings()
            .into_iter()
            .try_for_each(|settings| check(&gpu, settings, kind, execution))?;
    }
    Ok(())
}
