//! Draws the track, the cars and the policy's figures.

use bevy::prelude::*;
use bevy_kompute::learn::{AgentPace, Policy};

use crate::{
    car::Car,
    common::{
        SIZE, pace, returns,
        screen::{self, Settings},
    },
    player::Player,
    track::Track,
};

const HELP: &str = "arrows: drive a car\nI: the others imitate you\nL: they learn by reward\nA: they only act\n\
                    R: they forget all\nF: real time or fast";
/// The cars whose sensors are shown.
const WATCHED: usize = 5;

pub fn plugin(app: &mut App) {
    app.add_plugins(returns::plugin(Rect::new(-622.0, -340.0, -360.0, -90.0)))
        .add_observer(dress)
        .add_systems(Startup, spawn)
        .add_systems(Update, (place_cars, describe));
}

fn spawn(mut commands: Commands, assets: Res<AssetServer>, track: Res<Track>) {
    commands.spawn(screen::camera(SIZE.as_vec2())).insert(Msaa::Sample4);
    commands.spawn(screen::panel("Racers", HELP));
    commands.spawn((
        Sprite::from_image(assets.add(track.picture())),
        Transform::from_xyz(0.0, 0.0, -1.0),
    ));
}

fn dress(
    car: On<Add, Car>,
    mut commands: Commands,
    players: Query<(), With<Player>>,
    mut count: Local<f32>,
) {
    *count += 1.0;
    let (colour, size) = match players.contains(car.entity) {
        true => (Color::WHITE, vec2(22.0, 11.0)),
        false => (Color::oklch(0.8, 0.15, *count * 137.5 % 360.0), vec2(17.0, 8.5)),
    };
    let windscreen = Sprite::from_color(Color::srgb(0.08, 0.1, 0.16), size * vec2(0.22, 0.76));
    let ahead = Transform::from_xyz(0.16 * size.x, 0.0, 0.001);
    let height = Transform::from_xyz(0.0, 0.0, *count / 100.0);
    commands.entity(car.entity).insert((
        Sprite::from_color(colour, size),
        height,
        children![(windscreen, ahead)],
    ));
}

fn place_cars(
    mut gizmos: Gizmos,
    mut cars: Query<(&Car, &mut Transform, &Sprite, Has<Player>)>,
    track: Res<Track>,
) {
    for (index, (car, mut transform, sprite, is_player)) in cars.iter_mut().enumerate() {
        transform.translation = car.place.extend(transform.translation.z);
        transform.rotation = Quat::from_rotation_z(car.heading);
        if is_player || index < WATCHED {
            for (angle, distance) in car.sights(&track) {
                gizmos.ray_2d(
                    car.place,
                    Vec2::from_angle(angle) * distance,
                    sprite.color.with_alpha(0.3),
                );
            }
        }
    }
}

fn describe(
    policy: Single<&Policy>,
    pace: Res<AgentPace>,
    mut text: Single<&mut Text, With<Settings>>,
) {
    text.0 = format!("{}\nshown    {}", pace::describe(&policy, *pace), policy.demonstrations());
}
