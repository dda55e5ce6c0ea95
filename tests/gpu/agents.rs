//! Agents and policies, in a small game.

mod bad_input;
mod files;
mod learning;
mod tasks;
mod timing;

use bevy::{prelude::*, time::TimeUpdateStrategy};
use bevy_kompute::{learn::*, prelude::*};

use crate::support::*;

/// A walker starts in the middle of a corridor, and sees a sign that says which end is right.
#[derive(Component, Default)]
struct Walker {
    position: f32,
    sign: f32,
    moves: u32,
    /// Its reward at the right end. The other end gives the opposite.
    reward: f32,
}

#[derive(Resource)]
struct GameRng(fastrand::Rng);

/// Whether each episode reached the right end, with its policy.
#[derive(Resource, Default)]
struct Outcomes(Vec<(Entity, bool)>);

/// Left, right and stay, or a speed.
fn spaces() -> [ActionSpace; 2] {
    [ActionSpace::Discrete(3), ActionSpace::Continuous(vec![-1.0..=1.0])]
}

fn settings(actions: ActionSpace) -> PolicySettings {
    (PolicySettings::new(2, actions)
        .hidden(&[16], Activation::Tanh)
        .rollout(256)
        .batch(128)
        .epochs(4))
    .discount(0.9)
    .learning_rate(0.01, RateSchedule::Constant)
}

/// The scale is far from 1, so that learning needs the normalization.
fn observation(position: f32, sign: f32) -> [f32; 2] {
    [position, 500.0 + 100.0 * sign]
}

fn walk(
    mut walkers: Query<(&mut Agent, &mut Walker)>,
    mut rng: ResMut<GameRng>,
    mut outcomes: ResMut<Outcomes>,
) {
    for (mut agent, mut walker) in &mut walkers {
        if let Some(action) = agent.take_action() {
            walker.moves += 1;
            walker.position += match action {
                Action::Discrete(choice) => [-1.0, 1.0, 0.0][choice],
                Action::Continuous(speed) => speed[0],
                _ => unreachable!(),
            };
        }
        let has_arrived = walker.position.abs() >= 2.0;
        if has_arrived {
            agent.reward(walker.reward * walker.sign * walker.position.signum());
            agent.end_episode();
        } else if walker.moves == 12 {
            agent.cut_off_episode(&observation(walker.position, walker.sign));
        }
        if has_arrived || walker.moves == 12 {
            outcomes.0.push((agent.policy(), has_arrived && walker.position * walker.sign > 0.0));
            *walker = Walker { reward: walker.reward, ..default() };
        }
        if walker.sign == 0.0 {
            walker.sign = if rng.0.bool() { 1.0 } else { -1.0 };
        }
        agent.observe(&observation(walker.position, walker.sign));
    }
}

struct Game(App);

impl Game {
    fn new(pace: AgentPace) -> Self {
        Self::with(pace, ())
    }

    fn with<M>(pace: AgentPace, plugins: impl bevy::app::Plugins<M>) -> Self {
        let mut app = App::new();
        app.add_plugins((MinimalPlugins, plugins, KomputePlugin::default()))
            .insert_resource(pace)
            // Each frame has one fixed tick, however long it takes.
            .insert_resource(TimeUpdateStrategy::FixedTimesteps(1))
            .insert_resource(JobBudget::new(PATIENCE))
            .insert_resource(GameRng(fastrand::Rng::with_seed(1)))
            .init_resource::<Outcomes>()
            .add_systems(Update, walk);
        watch::<AgentFailed>(&mut app);
        watch::<PolicyFailed>(&mut app);
        watch::<EpisodeEnded>(&mut app);
        Self(start(app))
    }

    /// A policy with no agents.
    fn add_policy(&mut self, settings: PolicySettings) -> Entity {
        let policy = Policy::new(&manager(&self.0), settings).unwrap();
        self.0.world_mut().spawn(policy).id()
    }

    fn add_walkers(&mut self, policy: Entity, count: usize, reward: f32) {
        self.0.world_mut().spawn_batch(
            (0..count).map(move |_| (Agent::new(policy), Walker { reward, ..default() })),
        );
    }

    /// A policy with 32 walkers.
    fn add_team(&mut self, settings: PolicySettings, reward: f32) -> Entity {
        let policy = self.add_policy(settings);
        self.add_walkers(policy, 32, reward);
        policy
    }

    /// An agent that no system drives.
    fn add_agent(&mut self, policy: Entity) -> Entity {
        self.0.world_mut().spawn(Agent::new(policy)).id()
    }

    fn policy(&mut self, entity: Entity) -> Mut<'_, Policy> {
        self.0.world_mut().get_mut(entity).unwrap()
    }

    fn agent(&mut self, entity: Entity) -> Mut<'_, Agent> {
        self.0.world_mut().get_mut(entity).unwrap()
    }

    fn train(&mut self, policy: Entity, updates: u64) {
        let end = self.policy(policy).stats().updates + updates;
        update_until(&mut self.0, |world| {
            assert!(
                events::<PolicyFailed>(world).is_empty(),
                "{:?}",
                events::<PolicyFailed>(world)
            );
            world.get::<Policy>(policy).unwrap().stats().updates >= end
        });
    }

    /// The share of 100 episodes that reach the right end by the most likely actions.
    fn success(&mut self, policy: Entity) -> f32 {
        self.policy(policy).set_mode(PolicyMode::Acting);
        self.0.insert_resource(Outcomes::default());
        let own = |world: &World| -> Vec<_> {
            world
                .resource::<Outcomes>()
                .0
                .iter()
                .filter(|it| it.0 == policy)
                .map(|it| it.1)
                .collect()
        };
        update_until(&mut self.0, |world| own(world).len() >= 200);
        own(self.0.world())[100..200].iter().filter(|&&is_right| is_right).count() as f32 / 100.0
    }
}
