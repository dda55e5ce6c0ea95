//! Copies of a classic control task learn by PPO, and are then judged on 100 fresh episodes.

#[path = "../common/mod.rs"]
mod common;
mod tasks;
mod view;

use std::time::Instant;

use bevy::prelude::*;
use bevy_kompute::{
    learn::{
        ActionSpace, Agent, AgentPace, EpisodeEnded, Policy, PolicyMode, PolicySettings,
        RateSchedule,
    },
    prelude::*,
};
use clap::{Parser, ValueEnum};
use common::{Progress, Report, running};
use fastrand::Rng;
use tasks::{CartPole, Pendulum, Task};

const JUDGED_EPISODES: usize = 100;

#[derive(Clone, Copy, ValueEnum)]
enum Choice {
    Cartpole,
    Pendulum,
}

#[derive(Parser)]
#[command(about = "Copies of a classic control task learn by PPO")]
struct Options {
    #[arg(long, value_enum, default_value = "cartpole")]
    task: Choice,
    /// Steps over all agents. The default is 100,000 for cartpole, and 200,000 for pendulum.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    steps: Option<u32>,
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    flags: common::Flags,
}

#[derive(Resource)]
struct Course {
    rng: Rng,
    steps: u32,
    started: Option<Instant>,
    /// How long training took, once it is over.
    seconds: Option<f32>,
    returns: Vec<f32>,
}

/// The steps of the present episode.
#[derive(Component, Default)]
struct Clock(u32);

fn main() -> AppExit {
    let options = Options::parse();
    match options.task {
        Choice::Cartpole => {
            // The settings of RL Baselines3 Zoo.
            let steps = options.steps.unwrap_or(100_000);
            let falling = RateSchedule::Linear { steps, factor: 0.0 };
            let settings = (PolicySettings::new(4, ActionSpace::Discrete(2))
                .rollout(256)
                .batch(256)
                .epochs(20))
            .normalize_observations(false)
            .normalize_rewards(false)
            .discount(0.98)
            .lambda(0.8)
            .learning_rate(1e-3, falling)
            .clip(0.2, falling)
            .entropy_bonus(0.0, RateSchedule::Constant);
            run::<CartPole>(options, settings, 8, steps)
        }
        Choice::Pendulum => {
            let steps = options.steps.unwrap_or(200_000);
            let torque = ActionSpace::Continuous(vec![-Pendulum::TORQUE..=Pendulum::TORQUE]);
            let settings = (PolicySettings::new(3, torque).rollout(2048).batch(256).discount(0.95))
                .deviation(1.0)
                .entropy_bonus(0.003, RateSchedule::Constant)
                .learning_rate(2e-3, RateSchedule::Linear { steps, factor: 0.0 });
            run::<Pendulum>(options, settings, 16, steps)
        }
    }
}

fn run<T: view::Shown>(
    options: Options,
    settings: PolicySettings,
    agents: usize,
    steps: u32,
) -> AppExit {
    let settings = settings.seed(options.seed);
    let setup =
        move |mut commands: Commands, gpu: Res<Manager>, mut course: ResMut<Course>| -> Result {
            let policy = commands.spawn(Policy::new(&gpu, settings.clone())?).id();
            spawn_agents::<T>(&mut commands, policy, agents, &mut course.rng);
            Ok(())
        };
    let rng = Rng::with_seed(options.seed);
    common::app(T::TITLE, options.flags, true)
        .add_plugins((view::plugin::<T>, common::pace::plugin(true)))
        .insert_resource(Time::<Fixed>::from_seconds(T::STEP))
        .insert_resource(Course { rng, steps, started: None, seconds: None, returns: Vec::new() })
        .add_systems(Startup, setup)
        .add_systems(FixedUpdate, (end_training::<T>, play::<T>).chain().run_if(running))
        .add_observer(judge)
        .add_systems(Report, report)
        .run()
}

fn spawn_agents<T: Task>(commands: &mut Commands, policy: Entity, count: usize, rng: &mut Rng) {
    for _ in 0..count {
        commands.spawn((Agent::new(policy), T::start(rng), Clock(0)));
    }
}

fn play<T: Task>(mut agents: Query<(&mut Agent, &mut T, &mut Clock)>, mut course: ResMut<Course>) {
    for (mut agent, mut task, mut clock) in &mut agents {
        if let Some(action) = agent.take_action() {
            let (reward, has_ended) = task.step(&action);
            agent.reward(reward);
            clock.0 += 1;
            match (has_ended, clock.0 == T::TIME_LIMIT) {
                (true, _) => agent.end_episode(),
                (false, true) => agent.cut_off_episode(&task.observe()),
                (false, false) => {
                    agent.observe(&task.observe());
                    continue;
                }
            }
            // One that is judged stays as it ended.
            if course.seconds.is_none() {
                (*task, clock.0) = (T::start(&mut course.rng), 0);
            }
        }
        if clock.0 == 0 {
            agent.observe(&task.observe());
        }
    }
}

fn end_training<T: Task>(
    mut commands: Commands,
    policy: Single<(Entity, &mut Policy)>,
    agents: Query<Entity, With<Agent>>,
    mut course: ResMut<Course>,
) {
    let (entity, mut policy) = policy.into_inner();
    let started = *course.started.get_or_insert_with(Instant::now);
    if course.seconds.is_none() && policy.stats().steps >= course.steps.into() {
        course.seconds = Some(started.elapsed().as_secs_f32());
        policy.set_mode(PolicyMode::Acting);
        agents.iter().for_each(|agent| commands.entity(agent).despawn());
        spawn_agents::<T>(&mut commands, entity, JUDGED_EPISODES, &mut course.rng);
    }
}

fn judge(
    episode: On<EpisodeEnded>,
    mut course: ResMut<Course>,
    mut progress: ResMut<Progress>,
    mut pace: ResMut<AgentPace>,
) {
    if course.seconds.is_some() {
        course.returns.push(episode.total_reward);
    }
    if course.returns.len() == JUDGED_EPISODES && *progress == Progress::Running {
        (*progress, *pace) = (Progress::Finished, AgentPace::RealTime);
    }
}

fn report(policy: Single<&Policy>, course: Res<Course>) {
    let steps = policy.stats().steps;
    println!("steps={steps}");
    if let Some(seconds) = course.seconds.or(course.started.map(|at| at.elapsed().as_secs_f32())) {
        println!("seconds={seconds}\nsteps_per_second={}", steps as f32 / seconds);
    }
    if course.returns.len() == JUDGED_EPISODES {
        println!("mean_return={}", course.returns.iter().sum::<f32>() / JUDGED_EPISODES as f32);
    }
}
