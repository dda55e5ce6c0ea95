//! What moves while the job runs, and the bar that shows how far it is.

use std::f32::consts::TAU;

use bevy::prelude::*;
use bevy_kompute::prelude::*;

use crate::common::{
    SIZE,
    screen::{self, Settings},
};

const MOONS: u16 = 14;
const GOLD: Color = Color::srgb(1.0, 0.72, 0.3);

#[derive(Component)]
struct Moon(f32);

#[derive(Component)]
struct Bar;

pub fn plugin(app: &mut App) {
    app.add_systems(Startup, spawn).add_systems(Update, (circle, show_progress));
}

fn spawn(mut commands: Commands) {
    commands.spawn(screen::camera(SIZE.as_vec2()));
    commands.spawn(screen::panel("Background job", "C: cancel\nP: pause\nspace: next picture"));
    let floating = Node { position_type: PositionType::Absolute, ..default() };
    for moon in 0..MOONS {
        let share = f32::from(moon) / f32::from(MOONS);
        let (size, border_radius) = (px(6.0 + 12.0 * share), BorderRadius::MAX);
        let node = Node { width: size, height: size, border_radius, ..floating.clone() };
        commands.spawn((Moon(share), node, BackgroundColor(GOLD.with_alpha(0.1 + 0.9 * share))));
    }
    commands.spawn((
        Node { left: percent(20), right: percent(20), bottom: px(24), height: px(8), ..floating },
        BackgroundColor(Color::srgba(1.0, 1.0, 1.0, 0.15)),
        children![(Bar, Node::default(), BackgroundColor(GOLD))],
    ));
}

fn circle(mut moons: Query<(&Moon, &mut Node)>, time: Res<Time>) {
    for (Moon(share), mut node) in &mut moons {
        let place = 90.0 + 50.0 * Vec2::from_angle(3.0 * time.elapsed_secs() + 0.8 * TAU * share);
        (node.right, node.bottom) = (px(place.x), px(place.y));
    }
}

fn show_progress(
    job: Single<&Job, Changed<Job>>,
    mut bar: Single<&mut Node, With<Bar>>,
    mut text: Single<&mut Text, With<Settings>>,
) {
    let done = 100.0 * job.progress().unwrap_or(0.0);
    bar.width = percent(done);
    let queue = job.queue().unwrap_or_default();
    text.0 = format!("state  {:?}\ndone   {done:.0}%\nqueue  {queue}", job.state());
}
