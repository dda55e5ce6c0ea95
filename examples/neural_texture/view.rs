//! Shows the original, what the network makes of it, and the loss.

use bevy::{
    prelude::*,
    render::{render_resource::AsBindGroup, storage::ShaderBuffer},
    shader::ShaderRef,
    sprite::Anchor,
    sprite_render::{Material2d, Material2dPlugin},
};
use bevy_kompute::{learn::Model, prelude::*};

use crate::{
    Canvas,
    common::{SIZE, screen},
    picture::{MAX_SIDE, Picture},
};

/// The left edge of the original, and of the network's picture.
const LEFT: [f32; 2] = [-532.0, 20.0];
const TOP: f32 = 300.0;
const CHART: Rect = Rect { min: vec2(20.0, -340.0), max: vec2(532.0, -228.0) };
/// The powers of ten at the chart's bottom and top.
const DECADES: [f32; 2] = [-5.0, 0.0];
const INK: Color = Color::srgb(0.92, 0.93, 0.96);
const FAINT: Color = Color::srgb(0.58, 0.61, 0.69);

pub fn plugin(app: &mut App) {
    app.add_plugins(Material2dPlugin::<Pixels>::default())
        .init_resource::<Losses>()
        .add_systems(Update, (follow_model, draw_losses).chain());
}

/// Draws a tensor of colours.
#[derive(Asset, TypePath, AsBindGroup, Clone)]
struct Pixels {
    #[storage(0, read_only)]
    colors: Handle<ShaderBuffer>,
    #[uniform(1)]
    size: UVec4,
}

impl Material2d for Pixels {
    fn fragment_shader() -> ShaderRef {
        "shaders/neural_texture.wgsl".into()
    }
}

#[derive(Component)]
struct Figures;

/// Steps, and the logarithms of their losses. It is thinned as it grows.
#[derive(Resource, Default)]
struct Losses(Vec<Vec2>);

pub fn spawn(
    mut commands: Commands,
    mut drawing: Drawing,
    assets: Res<AssetServer>,
    gpu: Res<Manager>,
    canvas: Res<Canvas>,
    picture: Res<Picture>,
) -> Result {
    let (side, size) = (MAX_SIDE as f32, picture.size.as_vec2());
    let mesh = assets.add(Mesh::from(Rectangle::from_size(size * side / size.max_element())));
    for (left, colors) in LEFT.into_iter().zip([&gpu.tensor(&picture.colors)?, &canvas.colors]) {
        let colors = drawing.buffer::<Pixels>(colors)?;
        commands.spawn((
            Mesh2d(mesh.clone()),
            MeshMaterial2d(assets.add(Pixels { colors, size: picture.size.xyxy() })),
            Transform::from_xyz(left + side / 2.0, TOP - side / 2.0, 0.0),
        ));
    }

    let label = |text: &str, size: f32, color: Color, anchor: Anchor, place: Vec2| {
        let (font, place) = (TextFont::from_font_size(size), place.extend(1.0));
        (Text2d::new(text), font, TextColor(color), anchor, Transform::from_translation(place))
    };
    for (left, title) in LEFT.into_iter().zip(["The picture", "A network learns it"]) {
        commands.spawn(label(title, 24.0, INK, Anchor::BOTTOM_LEFT, vec2(left, TOP + 10.0)));
    }
    let (figures, help) = (vec2(LEFT[0], CHART.max.y), vec2(LEFT[0], CHART.min.y));
    commands.spawn((label("", 17.0, INK, Anchor::TOP_LEFT, figures), Figures));
    commands.spawn(label("space: start again", 15.0, FAINT, Anchor::BOTTOM_LEFT, help));
    commands.spawn(label("loss over steps", 15.0, FAINT, Anchor::TOP_RIGHT, CHART.max - 6.0));
    for (decade, y) in DECADES.into_iter().zip([CHART.min.y + 7.0, CHART.max.y - 7.0]) {
        let (text, place) = (format!("1e{decade}"), vec2(CHART.min.x - 8.0, y));
        commands.spawn(label(&text, 13.0, FAINT, Anchor::CENTER_RIGHT, place));
    }
    commands.spawn(screen::camera(SIZE.as_vec2()));
    Ok(())
}

fn follow_model(
    model: Single<&Model, Changed<Model>>,
    mut figures: Single<&mut Text2d, With<Figures>>,
    mut losses: ResMut<Losses>,
) {
    let (progress, parameters) = (model.progress(), model.network().architecture().parameter_len());
    figures.0 = format!("network  hash grid, {parameters} parameters\nstep     {}", progress.steps);
    let step = progress.steps as f32;
    losses.0.retain(|point| point.x <= step);
    if progress.steps > 0 {
        let decade = progress.loss.log10();
        figures.0 += &format!("\nloss     {:.6} on the last batch", progress.loss);
        if losses.0.last().is_none_or(|last| step > last.x * 1.005) {
            losses.0.push(vec2(step, decade.clamp(DECADES[0], DECADES[1])));
        }
    }
}

fn draw_losses(mut gizmos: Gizmos, losses: Res<Losses>) {
    gizmos.rect_2d(CHART.center(), CHART.size(), FAINT.with_alpha(0.25));
    let steps = losses.0.last().map_or(0.0, |last| last.x).max(100.0);
    let range = Rect::new(0.0, DECADES[0], steps, DECADES[1]);
    let place = |&point: &Vec2| CHART.min + (point - range.min) / range.size() * CHART.size();
    gizmos.linestrip_2d(losses.0.iter().map(place), Color::srgb(0.56, 0.93, 0.6));
}
