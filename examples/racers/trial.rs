//! With `--steps`, the cars are judged before and after they train, and the demo ends.

use std::time::Instant;

use bevy::prelude::*;
use bevy_kompute::learn::{Agent, AgentPace, Policy, PolicyMode};

use crate::{
    CARS, EPISODE_TICKS, Options, Race,
    car::Car,
    common::{Progress, Report, running},
    player::Player,
    track::Track,
};

#[derive(Resource, Default)]
struct Trial {
    has_begun: bool,
    /// The mean laps of each evaluation that is over.
    laps: Vec<f32>,
    training_since: Option<Instant>,
    steps_per_second: Option<f32>,
}

pub fn plugin(app: &mut App) {
    app.init_resource::<Trial>()
        .add_systems(FixedUpdate, advance.before(crate::drive).run_if(running))
        .add_systems(Report, report);
}

fn advance(
    mut policy: Single<&mut Policy>,
    mut cars: Query<(&mut Car, &mut Agent), Without<Player>>,
    (mut trial, mut race): (ResMut<Trial>, ResMut<Race>),
    (mut progress, mut pace): (ResMut<Progress>, ResMut<AgentPace>),
    (options, track): (Res<Options>, Res<Track>),
) {
    let Some(steps) = options.steps else { return };
    let is_over = match race.is_judged {
        true => cars.iter().all(|(car, _)| car.has_crashed || car.ticks >= EPISODE_TICKS),
        false => !trial.has_begun || policy.stats().steps >= steps.into(),
    };
    if !is_over {
        return;
    }
    if race.is_judged {
        trial.laps.push(cars.iter().map(|(car, _)| car.laps).sum::<f32>() / CARS as f32);
        trial.training_since = Some(Instant::now());
    } else if let Some(since) = trial.training_since {
        trial.steps_per_second = Some(policy.stats().steps as f32 / since.elapsed().as_secs_f32());
    }
    if trial.laps.len() == 2 {
        (*progress, *pace) = (Progress::Finished, AgentPace::RealTime);
        return;
    }
    (trial.has_begun, race.is_judged, race.ticks) = (true, !race.is_judged, 0);
    policy.set_mode(if race.is_judged { PolicyMode::Acting } else { PolicyMode::Learning });
    for (index, (mut car, mut agent)) in cars.iter_mut().enumerate() {
        agent.cut_off_episode(&car.observe(&track));
        *car = Car::at(&track, index as f32 / CARS as f32);
    }
}

fn report(policy: Single<&Policy>, trial: Res<Trial>) {
    println!("steps={}", policy.stats().steps);
    trial.steps_per_second.inspect(|rate| println!("steps_per_second={rate}"));
    for (name, laps) in ["laps_before", "laps_after"].iter().zip(&trial.laps) {
        println!("{name}={laps}");
    }
}
