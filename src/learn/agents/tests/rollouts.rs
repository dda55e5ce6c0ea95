//! Agents come, go and decide at random, and the rollout must be what a plain account of them gives.

use bevy::prelude::*;

use super::*;
use crate::{
    KomputePlugin, Manager,
    learn::{
        Action, Agent, AgentPace, Policy,
        agents::{brain::Knowledge, record::FIELDS},
    },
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
    /// No two are alike, so it tells which decision a record is.
    reward: f32,
    /// Once its episode is over, what followed, if it was cut off.
    ending: Option<Option<Vec<f64>>>,
}

/// With nothing `seen`, it is left as it is.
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
fn play(app: &mut App, policy: Entity, rng: &mut fastrand::Rng) -> Vec<Decision> {
    let settings = app.world().get::<Policy>(policy).unwrap().settings.clone();
    let space = &settings.actions;
    let (mut agents, mut seen, mut decisions) = (Vec::new(), Vec::new(), Vec::<Decision>::new());
    while app.world().get::<Policy>(policy).unwrap().stats().updates == 0 {
        assert!(decisions.len() < 2 * ROLLOUT, "no update has come");
        agents.extend((agents.len()..6).map(|_| app.world_mut().spawn(Agent::new(policy)).id()));
        let (mut asked, mut cut_off) = (Vec::new(), Vec::new());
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
                    cut_off.push((open, last));
                }
                _ => {}
            }
            let stays = ![0, 2, 4].contains(&fate);
            if stays && rng.bool() {
                let allowed = random_mask(rng, space.outputs());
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
        for (index, last) in cut_off {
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
    let (gpu, knowledge) =
        (app.world().resource::<Manager>().clone(), Knowledge::seeded(&settings)?);
    let entity = app.world_mut().spawn(Policy::new(&gpu, settings.clone())?).id();
    let decisions = play(app, entity, &mut fastrand::Rng::with_seed(seed));
    let policy = app.world().get::<Policy>(entity).unwrap();
    let copy = gpu.zeros(policy.tutor.rollout.len())?;
    gpu.sequence().copy(&policy.tutor.rollout, &copy)?.download(&copy)?.eval()?;
    let words = copy.read()?;
    let records: Vec<_> = words.chunks(settings.record_words()).collect();
    let record_of = |it: &Decision| records.iter().find(|record| record[2] == it.reward.to_bits());
    let run = |weights: &crate::learn::Weights, inputs: &[f64]| {
        forward(weights.architecture(), &widen(weights.parameters()), inputs)
    };
    let value = |inputs: &[f64]| run(&knowledge.critic, inputs)[0];

    // The definition: the sum of the episode's discounted surprises from here on.
    let discounted = |last: usize| {
        let earlier = decisions[..last].iter().rev().filter(|it| it.agent == decisions[last].agent);
        let episode =
            [&decisions[last]].into_iter().chain(earlier.take_while(|it| it.ending.is_none()));
        episode.zip(0..).map(|(it, age)| f64::from(it.reward) * DISCOUNT.powi(age)).sum::<f64>()
    };
    let squares = (0..decisions.len())
        .filter(|&i| record_of(&decisions[i]).is_some())
        .map(|i| discounted(i).powi(2));
    let scale = if settings.normalizes.rewards {
        (ROLLOUT as f64 / squares.sum::<f64>()).sqrt()
    } else {
        1.0
    };
    let advantage = |first: usize| {
        let own: Vec<_> =
            decisions[first..].iter().filter(|it| it.agent == decisions[first].agent).collect();
        let mut sum = 0.0;
        for (later, step) in own.iter().enumerate().take_while(|it| record_of(it.1).is_some()) {
            let next = step.ending.clone().unwrap_or_else(|| Some(own[later + 1].inputs.clone()));
            let surprise = scale * f64::from(step.reward)
                + DISCOUNT * next.map_or(0.0, |next| value(&next))
                - value(&step.inputs);
            sum += (DISCOUNT * LAMBDA).powi(later as i32) * surprise;
            if step.ending.is_some() {
                break;
            }
        }
        sum
    };
    let stored: Vec<_> = (0..decisions.len())
        .filter_map(|i| Some((&decisions[i], record_of(&decisions[i])?, advantage(i))))
        .collect();
    assert_eq!(stored.len(), ROLLOUT);
    let mean = stored.iter().map(|it| it.2).sum::<f64>() / ROLLOUT as f64;
    let deviation =
        (stored.iter().map(|it| (it.2 - mean).powi(2)).sum::<f64>() / ROLLOUT as f64).sqrt();
    for (decision, record, advantage) in stored {
        let (numbers, action) = (bytemuck::cast_slice::<_, f32>(record), &record[FIELDS..]);
        assert_eq!(settings.actions.decode(action), decision.action);
        assert!(!matches!(decision.action, Action::Discrete(choice) if !decision.allowed[choice]));
        for (&found, &expected) in
            numbers[numbers.len() - OBSERVATIONS..].iter().zip(&decision.inputs)
        {
            assert_near("an observation", found, expected);
        }
        let outputs = run(&knowledge.actor, &decision.inputs);
        let assessed =
            assess(&outputs, &widen(&knowledge.log_deviations), &decision.allowed, action);
        assert_near("a log-probability", numbers[0], assessed.0);
        assert_near("an advantage", numbers[6], (advantage - mean) / deviation);
        assert_near("a return", numbers[7], advantage + value(&decision.inputs));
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
