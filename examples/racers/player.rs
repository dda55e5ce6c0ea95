//! The car that the player drives, and the keys that say what the others do.

use bevy::prelude::*;
use bevy_kompute::{
    learn::{Action, Agent, Policy, PolicyMode},
    prelude::*,
};

use crate::{
    Options, TICKS_A_DECISION,
    car::{self, Car},
    track::Track,
};

const ARROWS: [KeyCode; 4] =
    [KeyCode::ArrowLeft, KeyCode::ArrowRight, KeyCode::ArrowUp, KeyCode::ArrowDown];

#[derive(Component)]
pub struct Player;

pub fn plugin(app: &mut App) {
    app.add_systems(Update, (join.run_if(not(any_with_component::<Player>)), command))
        .add_systems(FixedUpdate, drive);
}

fn join(
    mut commands: Commands,
    keys: Res<ButtonInput<KeyCode>>,
    policy: Single<Entity, With<Policy>>,
    track: Res<Track>,
) {
    if keys.any_pressed(ARROWS) {
        commands.spawn((Player, Car::at(&track, 0.0), Agent::new(*policy)));
    }
}

fn drive(
    player: Single<(&mut Car, &mut Agent), With<Player>>,
    keys: Res<ButtonInput<KeyCode>>,
    track: Res<Track>,
) {
    let (mut car, mut agent) = player.into_inner();
    let [left, right, up, down] = ARROWS.map(|key| i32::from(keys.pressed(key)));
    let choice = car::choice(left - right, up - down);
    // A parked car would teach the others to park.
    if car.ticks.is_multiple_of(TICKS_A_DECISION) && (car.speed > 0.0 || up > 0) {
        agent.demonstrate(&car.observe(&track), Action::Discrete(choice));
    }
    car.drive(&track, choice);
    if car.has_crashed {
        *car = Car::at(&track, track.laps_between(track.pose(0.0).0, car.place).rem_euclid(1.0));
    }
}

fn command(
    keys: Res<ButtonInput<KeyCode>>,
    mut policy: Single<&mut Policy>,
    gpu: Res<Manager>,
    options: Res<Options>,
) -> Result {
    for key in keys.get_just_pressed() {
        match key {
            KeyCode::KeyI => policy.set_mode(PolicyMode::Imitating),
            KeyCode::KeyL => policy.set_mode(PolicyMode::Learning),
            KeyCode::KeyA => policy.set_mode(PolicyMode::Acting),
            KeyCode::KeyR => {
                let mode = policy.mode();
                **policy = Policy::new(&gpu, options.settings())?;
                policy.set_mode(mode);
            }
            _ => {}
        }
    }
    Ok(())
}
