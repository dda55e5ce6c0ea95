//! Agents come, go and decide at random, and the rollout must be what plain code computes for them.

use bevy::prelude::*;

use super::*;
use crate::{
    compute::Manager,
    learn::{Action, Agent, AgentPace, Policy},
    plugin::KomputePlugin,
};

const ROLLOUT: usize = 150;
const DISCOUNT: f64 = 0.9;
const LAMBDA: f64 = 0.7;

#[derive(Clone)]
struct Decision {
    agent: Entity,
    /// Normalized by all that had been observed by then.
    inputs: Vec<f64>,
    allowed: Vec<bool>,
    action: Action,
    /// No two are alike, so it tells which decision a transition is.
    reward: f32,
    /// It is set once its episode has ended, and holds the last observation if that was truncated.
    ending: Option<Option<Vec<f64>>>,
}

/// The observation, normalized by those that were `seen`, if there are any.
fn normalized(seen: &[[f32; OBSERVATIONS]], observation: [f32; OBSERVATIONS]) -> Vec<f64> {
    if seen.is_empty() {
        return widen(&observation);
    }
    let number = |index: usize| {
        let column = || seen.iter().map(|row| f64::from(row[index]));
        let mean = column().sum::<f64>() / seen.len() as f64;
        let variance = column().map(|x| (x - mean).powi(2)).sum::<f64>() / seen.len() as f64;
        ((f64::from(observation[index]) - mean) / (variance + 1e-8).sqrt()).clamp(-10.0, 10.0)
    };
    (0..OBSERVATIONS).map(number).collect()
}

/// Plays until the first update, and gives every decision in order.
fn play(
    app: &mut App,
    policy: Entity,
    settings: &PolicySettings,
    rng: &mut fastrand::Rng,
) -> Vec<Decision> {
    let space = &settings.actions;
    let (mut agents, mut seen, mut decisions) = (Vec::new(), Vec::new(), Vec::<Decision>::new());
    while app.world().get::<Policy>(policy).unwrap().stats().updates == 0 {
        assert!(decisions.len() < 2 * ROLLOUT, "no update has come");
        agents.extend((agents.len()..6).map(|_| app.world_mut().spawn(Agent::new(policy)).id()));
        let (mut asked, mut truncated) = (Vec::new(), Vec::new());
        agents.retain(|&entity| {
            let mut agent = app.world_mut().get_mut::<Agent>(entity).unwrap();
            let mut observation = || [100.0 + 5.0 * rng.f32(), rng.f32(), -0.1 * rng.f32()];
            let (last, next, fate) = (observation(), observation(), rng.u32(..16));
            let open = decisions
                .iter()
                .rposition(|it| it.agent == entity)
                .filter(|&it| decisions[it].ending.is_none());
            // The reward counts for the last decision, though it comes after these.
            match (fate, open) {
                (0 | 1, Some(open)) => {
                    agent.end_episode();
                    decisions[open].ending = Some(None);
                }
                (2 | 3, Some(open)) => {
                    agent.cut_off_episode(&last);
                    truncated.push((open, last));
                }
                _ => {}
            }
            let stays = ![0, 2, 4].contains(&fate);
            if stays && rng.bool() {
                let allowed = random_mask(rng, distribution::for_space(space).actor_outputs());
                match space {
                    ActionSpace::Discrete(_) => agent.observe_with_mask(&next, &allowed),
                    ActionSpace::Continuous(_) => agent.observe(&next),
                }
                asked.push((entity, next, allowed));
            }
            let reward = 10.0 * rng.f32() - 4.0;
            agent.reward(reward);
            open.inspect(|&open| decisions[open].reward += reward);
            stays || !app.world_mut().despawn(entity)
        });
        app.update();
        seen.extend(asked.iter().map(|it| it.1).filter(|_| settings.normalizes.observations));
        for (index, last) in truncated {
            decisions[index].ending = Some(Some(normalized(&seen, last)));
        }
        for (agent, observation, allowed) in asked {
            let action = app.world_mut().get_mut::<Agent>(agent).unwrap().take_action().unwrap();
            let inputs = normalized(&seen, observation);
            decisions.push(Decision { agent, inputs, allowed, action, reward: 0.0, ending: None });
        }
    }
    decisions
}

fn check(app: &mut App, settings: PolicySettings, seed: u64) -> Result {
    let settings = settings
        .rollout(ROLLOUT)
        .epochs(1)
        .discount(DISCOUNT as f32)
        .lambda(LAMBDA as f32)
        .seed(seed)
        .normalize_observations(seed != 0)
        .normalize_rewards(seed != 1);
    let gpu = app.world().resource::<Manager>().clone();
    let distribution = distribution::for_space(&settings.actions);
    let weights = ActorCriticWeights::seeded(&settings, &*distribution)?;
    let entity = app.world_mut().spawn(Policy::new(&gpu, settings.clone())?).id();
    let decisions = play(app, entity, &settings, &mut fastrand::Rng::with_seed(seed));
    let rollout = app.world().get::<Policy>(entity).unwrap().rollout().transitions();
    let copy = gpu.zeros(rollout.len())?;
    gpu.sequence().copy(rollout, &copy)?.download(&copy)?.eval()?;
    let words = copy.read()?;
    let transitions: Vec<(TransitionHeader, &[u32])> = (words.chunks(words.len() / ROLLOUT))
        .map(|row| row.split_at(size_of::<TransitionHeader>() / 4))
        .map(|(header, rest)| (bytemuck::cast_slice(header)[0], rest))
        .collect();
    let transition_of =
        |it: &Decision| transitions.iter().find(|(header, _)| header.reward == it.reward);
    let run = |weights: &crate::learn::Weights, inputs: &[f64]| {
        forward(weights.architecture(), &widen(weights.parameters()), inputs)
    };
    let value = |inputs: &[f64]| run(&weights.critic, inputs)[0];

    // Rewards are scaled by the root mean square of the discounted sums of rewards so far.
    let discounted = |last: usize| {
        let earlier = decisions[..last].iter().rev().filter(|it| it.agent == decisions[last].agent);
        let episode =
            [&decisions[last]].into_iter().chain(earlier.take_while(|it| it.ending.is_none()));
        episode.zip(0..).map(|(it, age)| f64::from(it.reward) * DISCOUNT.powi(age)).sum::<f64>()
    };
    let squares = (0..decisions.len())
        .filter(|&i| transition_of(&decisions[i]).is_some())
        .map(|i| discounted(i).powi(2));
    let scale = if settings.normalizes.rewards {
        (ROLLOUT as f64 / squares.sum::<f64>()).sqrt()
    } else {
        1.0
    };
    // GAE's definition: the sum of the episode's discounted TD errors from this step on.
    let advantage = |first: usize| {
        let own: Vec<_> =
            decisions[first..].iter().filter(|it| it.agent == decisions[first].agent).collect();
        let mut sum = 0.0;
        for (later, step) in own.iter().enumerate().take_while(|it| transition_of(it.1).is_some()) {
            let next = step.ending.clone().unwrap_or_else(|| Some(own[later + 1].inputs.clone()));
            let td_error = scale * f64::from(step.reward)
                + DISCOUNT * next.map_or(0.0, |next| value(&next))
                - value(&step.inputs);
            sum += (DISCOUNT * LAMBDA).powi(later as i32) * td_error;
            if step.ending.is_some() {
                break;
            }
        }
        sum
    };
    let stored: Vec<_> = (0..decisions.len())
        .filter_map(|i| Some((&decisions[i], transition_of(&decisions[i])?, advantage(i))))
        .collect();
    assert_eq!(stored.len(), ROLLOUT);
    let mean = stored.iter().map(|it| it.2).sum::<f64>() / ROLLOUT as f64;
    let deviation =
        (stored.iter().map(|it| (it.2 - mean).powi(2)).sum::<f64>() / ROLLOUT as f64).sqrt();
    for (decision, &(header, rest), advantage) in stored {
        let (numbers, action) =
            (bytemuck::cast_slice::<_, f32>(rest), &rest[..distribution.action_words()]);
        assert_eq!(distribution.decode(action), decision.action);
        assert!(!matches!(decision.action, Action::Discrete(choice) if !decision.allowed[choice]));
        for (&found, &expected) in
            numbers[numbers.len() - OBSERVATIONS..].iter().zip(&decision.inputs)
        {
            assert_near("an observation", found, expected);
        }
        let outputs = run(&weights.actor, &decision.inputs);
        let (log_probability, _) =
            evaluate_action(&outputs, &widen(&weights.log_std), &decision.allowed, action);
        assert_near("a log-probability", header.log_probability, log_probability);
        assert_near("an advantage", header.advantage, (advantage - mean) / deviation);
        assert_near("a return", header.value_target, advantage + value(&decision.inputs));
    }
    Ok(())
}

#[test]
fn a_rollout_has_each_step_with_its_own_action_probability_and_advantage() -> Result {
    let mut app = App::new();
    app.add_plugins((TaskPoolPlugin::default(), KomputePlugin::default()))
        .insert_resource(AgentPace::Lockstep)
        .update();
    (0..6).try_for_each(|seed| {
        all_settings().into_iter().try_for_each(|settings| check(&mut app, settings, seed))
    })
}
