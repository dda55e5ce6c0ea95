//! A closed road, with a map of how far each pixel is from its edge.

use bevy::{
    asset::RenderAssetUsages,
    prelude::*,
    render::render_resource::{Extent3d, TextureDimension, TextureFormat},
};

use crate::common::SIZE;

const HALF_WIDTH: f32 = 30.0;
/// How far from the middle of the road the map reaches.
const MARGIN: i32 = 40;
/// The length of road between two marks.
const SPACING: f32 = 4.0;
const CORNERS: [[f32; 2]; 18] = [
    [-290.0, -310.0],
    [-20.0, -330.0],
    [130.0, -130.0],
    [300.0, -340.0],
    [600.0, -320.0],
    [620.0, -40.0],
    [340.0, -30.0],
    [360.0, 140.0],
    [620.0, 130.0],
    [590.0, 330.0],
    [210.0, 330.0],
    [190.0, 20.0],
    [-20.0, 20.0],
    [20.0, 320.0],
    [-300.0, 330.0],
    [-300.0, 80.0],
    [-90.0, -70.0],
    [-320.0, -140.0],
];

#[derive(Resource)]
pub struct Track {
    /// Along the middle of the road.
    marks: Vec<Vec2>,
    /// For each pixel, the distance to the nearest mark, and its number.
    map: Vec<(f32, usize)>,
}

fn pixel_of(x: f32, y: f32) -> Option<usize> {
    let (column, row) = (x + SIZE.x as f32 / 2.0, SIZE.y as f32 / 2.0 - y);
    let is_inside = column >= 0.0 && row >= 0.0 && column < SIZE.x as f32 && row < SIZE.y as f32;
    is_inside.then_some(row as usize * SIZE.x as usize + column as usize)
}

impl Default for Track {
    fn default() -> Self {
        let curve =
            CubicBSpline::new(CORNERS.map(Vec2::from)).to_curve_cyclic().expect("it has corners");
        let mut marks = vec![curve.position(0.0)];
        for point in curve.iter_positions(40_000) {
            if point.distance(marks[marks.len() - 1]) >= SPACING {
                marks.push(point);
            }
        }
        let mut map = vec![(MARGIN as f32, 0); SIZE.element_product() as usize];
        for (number, mark) in marks.iter().enumerate() {
            for y in (-MARGIN..=MARGIN).map(|down| mark.y.floor() + down as f32 + 0.5) {
                for x in (-MARGIN..=MARGIN).map(|across| mark.x.floor() + across as f32 + 0.5) {
                    let distance = (x - mark.x).hypot(y - mark.y);
                    if let Some(pixel) = pixel_of(x, y).filter(|&pixel| distance < map[pixel].0) {
                        map[pixel] = (distance, number);
                    }
                }
            }
        }
        Self { marks, map }
    }
}

impl Track {
    /// The place and the heading after this share of a lap.
    pub fn pose(&self, laps: f32) -> (Vec2, f32) {
        let at = |ahead| {
            self.marks[((laps * self.marks.len() as f32) as usize + ahead) % self.marks.len()]
        };
        (at(0), (at(1) - at(0)).to_angle())
    }

    /// The distance to the edge, which is negative off the road.
    pub fn clearance(&self, x: f32, y: f32) -> f32 {
        pixel_of(x, y).map_or(-1.0, |pixel| HALF_WIDTH - self.map[pixel].0)
    }

    /// The share of a lap from one place on the road to another nearby.
    pub fn laps_between(&self, from: Vec2, to: Vec2) -> f32 {
        let mark =
            |place: Vec2| pixel_of(place.x, place.y).map_or(0, |pixel| self.map[pixel].1) as f32;
        let share = (mark(to) - mark(from)) / self.marks.len() as f32;
        share - share.round()
    }

    /// How far the road goes in a direction, up to `range`.
    pub fn sight(&self, from: Vec2, angle: f32, range: f32) -> f32 {
        let ((sin, cos), mut seen) = (angle.sin_cos(), 0.0);
        while seen < range {
            match self.clearance(from.x + seen * cos, from.y + seen * sin) {
                ..0.5 => return seen,
                clearance => seen += clearance.max(2.0),
            }
        }
        range
    }

    pub fn picture(&self) -> Image {
        let texel = |&(distance, mark): &(f32, usize)| {
            let kerb = if mark / 4 % 2 == 0 { [214, 78, 72] } else { [226, 228, 235] };
            let [red, green, blue] = match distance {
                _ if distance > HALF_WIDTH => kerb,
                _ if mark < 2 => [226, 228, 235],
                _ => [44, 48, 61],
            };
            [red, green, blue, (255.0 * (HALF_WIDTH + 4.0 - distance)) as u8]
        };
        let size = Extent3d { width: SIZE.x, height: SIZE.y, ..default() };
        let (texels, format) =
            (self.map.iter().flat_map(texel).collect(), TextureFormat::Rgba8UnormSrgb);
        Image::new(size, TextureDimension::D2, texels, format, RenderAssetUsages::default())
    }
}
