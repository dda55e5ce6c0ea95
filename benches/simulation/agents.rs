//! What an agent's step costs, with its share of the updates, as the number of agents grows.

use bevy::prelude::*;
use bevy_kompute::{learn::*, prelude::*};

use crate::common::{Figures, race, timed};

const STEPS_A_ROLLOUT: usize = 8;
const ROUNDS: usize = 12;

fn play(mut agents: Query<&mut Agent>, mut tick: Local<f32>) {
    *tick += 1.0;
    for (index, mut agent) in agents.iter_mut().enumerate() {
        let is_right = agent.take_action() == Some(Action::Discrete(index % 2));
        agent.reward(is_right.into());
        agent.observe(&[(index % 2) as f32, tick.sin(), index as f32, 1.0]);
    }
}

fn game(gpu: &Manager, agents: usize) -> Result<(App, Entity)> {
    let mut app = App::new();
    app.insert_resource(gpu.clone())
        .add_plugins((TaskPoolPlugin::default(), KomputePlugin::default()))
        .insert_resource(AgentPace::Lockstep)
        .add_systems(Update, play);
    let settings = PolicySettings::new(4, ActionSpace::Discrete(2))
        .rollout(STEPS_A_ROLLOUT * agents)
        .batch(400)
        .epochs(1);
    let policy = app.world_mut().spawn(Policy::new(gpu, settings)?).id();
    app.world_mut().spawn_batch((0..agents).map(move |_| Agent::new(policy)));
    app.update();
    Ok((app, policy))
}

pub fn run(gpu: &Manager, figures: &mut Figures) -> Result {
    let mut games = [game(gpu, 100)?, game(gpu, 1000)?, game(gpu, 10_000)?];
    let [mut a, mut b, mut c] = games.each_mut().map(|(app, _)| {
        || {
            timed(|| {
                (0..STEPS_A_ROLLOUT).for_each(|_| app.update());
                Ok(())
            })
        }
    });
    let [hundred, thousand, ten_thousand] = race(
        ROUNDS,
        [
            ("a rollout and its update, 100 agents", &mut a),
            ("1,000 agents", &mut b),
            ("10,000 agents", &mut c),
        ],
    )?;
    for (app, policy) in &games {
        assert_eq!(
            app.world().get::<Policy>(*policy).map(|it| it.stats().updates),
            Some(ROUNDS as u64)
        );
    }
    figures.add("agent_1000_vs_100", thousand / hundred / 10.0);
    figures.add("agent_10000_vs_1000", ten_thousand / thousand / 10.0);
    Ok(())
}
