//! Draws copies of a task in a grid, beside the policy's figures.

use bevy::prelude::*;
use bevy_kompute::learn::{AgentPace, Policy};

use crate::{
    common::{
        SIZE, returns,
        screen::{self, Settings},
    },
    tasks::{CartPole, Pendulum, Task},
};

const GRID: Rect = Rect { min: vec2(-310.0, -345.0), max: vec2(625.0, 345.0) };
const MOST_SHOWN: usize = 100;
const POLE: Color = Color::srgb(1.0, 0.62, 0.29);
const BODY: Color = Color::srgb(0.31, 0.76, 0.97);
const FAINT: Color = Color::srgb(0.2, 0.22, 0.29);

pub trait Shown: Task {
    const TITLE: &str;

    fn draw(&self, gizmos: &mut Gizmos, cell: Rect);
}

impl Shown for CartPole {
    const TITLE: &str = "CartPole";

    fn draw(&self, gizmos: &mut Gizmos, cell: Rect) {
        let (half, floor) = (0.4 * cell.width(), cell.center() - Vec2::Y * 0.25 * cell.height());
        let cart = floor + Vec2::X * half * (self.place / Self::RAIL) as f32;
        let pole = Vec2::from_angle(-self.angle as f32).perp() * 0.6 * cell.size().min_element();
        gizmos.line_2d(floor - Vec2::X * half, floor + Vec2::X * half, FAINT);
        gizmos.rect_2d(cart, vec2(0.4, 0.2) * half, BODY);
        gizmos.line_2d(cart, cart + pole, POLE);
    }
}

impl Shown for Pendulum {
    const TITLE: &str = "Pendulum";

    fn draw(&self, gizmos: &mut Gizmos, cell: Rect) {
        let length = 0.38 * cell.size().min_element();
        let tip = cell.center() + Vec2::from_angle(self.angle as f32).perp() * length;
        gizmos.circle_2d(cell.center(), length, FAINT);
        gizmos.line_2d(cell.center(), tip, POLE);
        gizmos.circle_2d(tip, 0.13 * length, BODY);
    }
}

pub fn plugin<T: Shown>(app: &mut App) {
    let spawn = |mut commands: Commands| {
        commands.spawn(screen::camera(SIZE.as_vec2())).insert(Msaa::Sample4);
        commands.spawn(screen::panel(T::TITLE, "F: real time or fast"));
    };
    app.add_plugins(returns::plugin(Rect::new(-622.0, -340.0, -340.0, -20.0)))
        .add_systems(Startup, spawn)
        .add_systems(Update, (draw::<T>, describe));
}

fn draw<T: Shown>(mut gizmos: Gizmos, tasks: Query<(Entity, &T)>) {
    let count = tasks.count().min(MOST_SHOWN);
    let columns = (count as f32).sqrt().ceil().max(1.0) as usize;
    let size = GRID.size() / vec2(columns as f32, count.div_ceil(columns) as f32);
    for (index, (_, task)) in tasks.iter().sort::<Entity>().take(count).enumerate() {
        let corner = GRID.min + size * vec2((index % columns) as f32, (index / columns) as f32);
        task.draw(&mut gizmos, Rect::from_corners(corner, corner + size));
    }
}

fn describe(
    policy: Single<&Policy>,
    pace: Res<AgentPace>,
    mut text: Single<&mut Text, With<Settings>>,
) {
    text.0 = crate::common::pace::describe(&policy, *pace);
}
