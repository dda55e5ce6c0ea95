//! Cars with distance sensors learn a winding track from nothing. Drive one with the arrow keys, and
//! the others can imitate you.

mod car;
#[path = "../common/mod.rs"]
mod common;
mod player;
mod track;
mod trial;
mod view;

use bevy::prelude::*;
use bevy_kompute::{
    learn::{Action, ActionSpace, Agent, Policy, PolicySettings, RateSchedule},
    prelude::*,
};
use car::Car;
use clap::Parser;
use player::Player;
use track::Track;

const CARS: usize = 48;
const TICKS_A_DECISION: u32 = 4;
/// Thirty seconds, for an episode and for an evaluation.
const EPISODE_TICKS: u32 = 1800;
const REWARD_A_LAP: f32 = 40.0;
const COST_OF_A_CRASH: f32 = 2.0;

#[derive(Parser, Resource, Clone)]
#[command(about = "Cars learn a winding track, by reward or from your driving")]
struct Options {
    /// Trains this many steps over all cars, between two evaluations, and ends.
    #[arg(long, value_name = "N")]
    steps: Option<u32>,
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    flags: common::Flags,
}

impl Options {
    fn settings(&self) -> PolicySettings {
        (PolicySettings::new(car::OBSERVATIONS, ActionSpace::Discrete(car::CHOICES))
            .seed(self.seed))
        .rollout(32 * CARS)
        .epochs(4)
        .discount(0.98)
        .learning_rate(2e-3, RateSchedule::Linear { steps: 300_000, factor: 0.15 })
    }
}

#[derive(Resource)]
struct Race {
    rng: fastrand::Rng,
    ticks: u32,
    /// In an evaluation, a car that has crashed or run out of time stays where it is.
    is_judged: bool,
}

fn main() -> AppExit {
    let mut options = Options::parse();
    let mut app = common::app("Racers", options.flags.clone(), true);
    if app.world().resource::<common::Flags>().is_unattended() {
        options.steps.get_or_insert(300_000);
    }
    app.init_resource::<Track>()
        .add_plugins((
            view::plugin,
            player::plugin,
            trial::plugin,
            common::pace::plugin(options.steps.is_some()),
        ))
        .insert_resource(Time::<Fixed>::from_seconds(car::TICK.into()))
        .insert_resource(Race {
            rng: fastrand::Rng::with_seed(options.seed),
            ticks: 0,
            is_judged: false,
        })
        .insert_resource(options)
        .add_systems(Startup, setup)
        .add_systems(FixedUpdate, drive.run_if(common::running))
        .run()
}

fn setup(
    mut commands: Commands,
    gpu: Res<Manager>,
    options: Res<Options>,
    track: Res<Track>,
) -> Result {
    let policy = commands.spawn(Policy::new(&gpu, options.settings())?).id();
    for index in 0..CARS {
        commands.spawn((Agent::new(policy), Car::at(&track, index as f32 / CARS as f32)));
    }
    Ok(())
}

fn drive(
    mut cars: Query<(&mut Car, &mut Agent), Without<Player>>,
    mut race: ResMut<Race>,
    track: Res<Track>,
) {
    race.ticks = race.ticks.wrapping_add(1);
    let is_over = |car: &Car| car.has_crashed || car.ticks >= EPISODE_TICKS;
    for (mut car, mut agent) in &mut cars {
        if is_over(&car) {
            continue;
        }
        // A car holds its controls until the next action arrives.
        let choice = match agent.action() {
            Some(&Action::Discrete(choice)) => choice,
            _ => car::choice(0, 0),
        };
        agent.reward(REWARD_A_LAP * car.drive(&track, choice));
        if car.has_crashed {
            agent.reward(-COST_OF_A_CRASH);
            agent.end_episode();
        } else if is_over(&car) {
            agent.cut_off_episode(&car.observe(&track));
        }
        if is_over(&car) && !race.is_judged {
            *car = Car::at(&track, race.rng.f32());
        }
        if race.ticks.is_multiple_of(TICKS_A_DECISION) && !is_over(&car) {
            agent.observe(&car.observe(&track));
        }
    }
}
