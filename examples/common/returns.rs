//! A chart of a policy's mean return over its steps.

use bevy::{prelude::*, sprite::Anchor};
use bevy_kompute::learn::Policy;

const FAINT: Color = Color::srgb(0.58, 0.61, 0.69);
/// It is thinned when it has more points.
const MOST_POINTS: usize = 600;

#[derive(Resource)]
pub struct Chart {
    area: Rect,
    points: Vec<Vec2>,
}

#[derive(Component)]
struct Caption;

pub fn plugin(area: Rect) -> impl Plugin {
    move |app: &mut App| {
        let corner = Transform::from_xyz(area.min.x, area.max.y + 6.0, 1.0);
        let style = (TextFont::from_font_size(14.0), TextColor(FAINT), Anchor::BOTTOM_LEFT);
        app.world_mut().spawn((Caption, Text2d::new("mean return"), style, corner));
        app.insert_resource(Chart { area, points: Vec::new() })
            .add_systems(FixedUpdate, note)
            .add_systems(Update, draw);
    }
}

fn note(policy: Single<&Policy, Changed<Policy>>, mut chart: ResMut<Chart>) {
    let (stats, points) = (policy.stats(), &mut chart.points);
    let steps = stats.steps as f32;
    points.retain(|point| point.x <= steps);
    if points.last().is_none_or(|last| steps - last.x > steps / MOST_POINTS as f32) {
        points.extend(stats.mean_return.map(|mean| vec2(steps, mean)));
    }
    if points.len() > MOST_POINTS {
        *points = points.iter().copied().step_by(2).collect();
    }
}

fn draw(mut gizmos: Gizmos, chart: Res<Chart>, mut caption: Single<&mut Text2d, With<Caption>>) {
    let Chart { area, points } = &*chart;
    gizmos.rect_2d(area.center(), area.size(), FAINT.with_alpha(0.25));
    let range = points.iter().fold(Rect::EMPTY, |range, &point| range.union_point(point));
    if !range.is_empty() {
        let inner = area.inflate(-6.0);
        let place = |&point: &Vec2| inner.min + (point - range.min) / range.size() * inner.size();
        gizmos.linestrip_2d(points.iter().map(place), Color::srgb(0.56, 0.93, 0.6));
        caption.0 = format!("mean return, {:.0} to {:.0}", range.min.y, range.max.y);
    }
}
