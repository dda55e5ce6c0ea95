//! Draws the samples, the model's probabilities and its loss.

use std::f32::consts::{FRAC_PI_2, LN_2};

use bevy::{
    prelude::*,
    render::render_resource::AsBindGroup,
    shader::ShaderRef,
    sprite::Anchor,
    sprite_render::{Material2d, Material2dPlugin},
};
use bevy_kompute::learn::LogisticRegression;

use super::{
    common::{SIZE, screen},
    data::{DataSet, Sample},
};

/// How to add a sample of each class.
const INPUTS: [&str; 2] = if cfg!(target_os = "android") {
    ["tap:          ", "hold and tap: "]
} else {
    ["left click:  ", "right click: "]
};
const PLOT: Rect = Rect { min: vec2(-580.0, -304.0), max: vec2(210.0, 328.0) };
const CHART: Rect = Rect { min: vec2(250.0, -150.0), max: vec2(605.0, 20.0) };
const CLASSES: [Color; 2] = [Color::srgb(0.31, 0.76, 0.97), Color::srgb(1.0, 0.62, 0.29)];
const INK: Color = Color::srgb(0.92, 0.93, 0.96);
const FAINT: Color = Color::srgb(0.58, 0.61, 0.69);

pub fn plugin(app: &mut App) {
    app.add_plugins(Material2dPlugin::<Field>::default())
        .insert_resource(ClearColor(Color::srgb(0.055, 0.063, 0.09)))
        .init_resource::<Losses>()
        .add_systems(Startup, (spawn_plot, spawn_labels))
        .add_systems(Update, (show_samples, show_model, draw_losses).chain());
}

/// Paints each point of the plot with the model's probability there.
#[derive(Asset, TypePath, AsBindGroup, Clone)]
struct Field {
    /// The two weights, the bias, and the distance between grid lines.
    #[uniform(0)]
    model: Vec4,
    #[uniform(0)]
    range: Vec4,
    #[uniform(0)]
    low: LinearRgba,
    #[uniform(0)]
    high: LinearRgba,
}

impl Material2d for Field {
    fn fragment_shader() -> ShaderRef {
        "shaders/probability_field.wgsl".into()
    }
}

#[derive(Component)]
struct Figures;

/// Steps and their losses. It is thinned as it grows.
#[derive(Resource, Default)]
struct Losses(Vec<Vec2>);

fn remap(point: Vec2, from: Rect, to: Rect) -> Vec2 {
    to.min + (point - from.min) / from.size() * to.size()
}

/// The features at a point of the scene, if it is in the plot.
pub fn features_at(point: Vec2, data: DataSet) -> Option<Vec2> {
    PLOT.contains(point).then(|| remap(point, PLOT, data.legend().range))
}

fn spawn_plot(
    mut commands: Commands,
    data: Res<DataSet>,
    mut meshes: ResMut<Assets<Mesh>>,
    mut fields: ResMut<Assets<Field>>,
) {
    commands.spawn(screen::camera(SIZE.as_vec2()));

    let (legend, [low, high]) = (data.legend(), CLASSES.map(LinearRgba::from));
    let range =
        vec4(legend.range.min.x, legend.range.min.y, legend.range.max.x, legend.range.max.y);
    commands.spawn((
        Mesh2d(meshes.add(Rectangle::from_size(PLOT.size()))),
        MeshMaterial2d(fields.add(Field { model: Vec4::W * legend.grid, range, low, high })),
        Transform::from_translation(PLOT.center().extend(0.0)),
    ));
}

fn spawn_labels(mut commands: Commands, data: Res<DataSet>) {
    let label = |text: &str, size: f32, color: Color, x: f32, y: f32| {
        let font = TextFont::from_font_size(size);
        (Text2d::new(text), font, TextColor(color), Transform::from_xyz(x, y, 3.0))
    };
    let (legend, left) = (data.legend(), CHART.min.x);
    commands.spawn(label(legend.axes[0], 16.0, FAINT, PLOT.center().x, PLOT.min.y - 24.0));
    let mut upright = label(legend.axes[1], 16.0, FAINT, PLOT.min.x - 24.0, PLOT.center().y);
    upright.3.rotate_z(FRAC_PI_2);
    commands.spawn(upright);
    commands.spawn((label("", 19.0, INK, left, 232.0), Anchor::TOP_LEFT, Figures));
    for line in [
        label("Logistic regression", 30.0, INK, left, 330.0),
        label("training on the GPU that draws it", 16.0, FAINT, left, 288.0),
        label("loss over steps", 16.0, FAINT, left, CHART.max.y + 28.0),
        label(&format!("{}{}", INPUTS[0], legend.classes[1]), 17.0, CLASSES[1], left, -222.0),
        label(&format!("{}{}", INPUTS[1], legend.classes[0]), 17.0, CLASSES[0], left, -250.0),
        label("Add a sample with the mouse.", 16.0, FAINT, left, -190.0),
    ] {
        commands.spawn((line, Anchor::TOP_LEFT));
    }
}

fn show_samples(
    mut commands: Commands,
    samples: Query<(Entity, &Sample), Added<Sample>>,
    data: Res<DataSet>,
    mut meshes: ResMut<Assets<Mesh>>,
    mut colors: ResMut<Assets<ColorMaterial>>,
) {
    let mut disc = |radius, color: Color| {
        (Mesh2d(meshes.add(Circle::new(radius))), MeshMaterial2d(colors.add(color)))
    };
    for (entity, sample) in &samples {
        // One class is smaller and on top, so that two samples in one place both show.
        let (class, place) =
            (usize::from(sample.class), remap(sample.features, data.legend().range, PLOT));
        let radius = [7.5, 6.0][class];
        commands.entity(entity).insert((
            disc(radius, CLASSES[class]),
            Transform::from_translation(place.extend(1.0 + 0.1 * class as f32)),
            children![(disc(radius + 1.5, Color::BLACK), Transform::from_xyz(0.0, 0.0, -0.5))],
        ));
    }
}

fn show_model(
    model: Single<&LogisticRegression, Changed<LogisticRegression>>,
    field: Single<&MeshMaterial2d<Field>>,
    mut fields: ResMut<Assets<Field>>,
    mut figures: Single<&mut Text2d, With<Figures>>,
    mut losses: ResMut<Losses>,
) {
    let parameters = model.parameters();
    let (weights, bias, step) =
        (Vec2::from_slice(parameters.weights()), parameters.bias(), parameters.steps());
    if let Some(mut field) = fields.get_mut(&field.0) {
        field.model = weights.extend(bias).extend(field.model.w);
    }
    let (Some(loss), Some(accuracy)) = (parameters.loss(), parameters.accuracy()) else { return };
    figures.0 = format!(
        "step      {step}\nsamples   {}\nweights   {:.3}, {:.3}\nbias      {bias:.3}\nloss      {loss:.4}\naccuracy  {:.1}%",
        model.samples(),
        weights.x,
        weights.y,
        accuracy * 100.0
    );
    if losses.0.last().is_none_or(|last| step as f32 > last.x * 1.005) {
        losses.0.push(vec2(step as f32, loss));
    }
}

fn draw_losses(mut gizmos: Gizmos, losses: Res<Losses>) {
    gizmos.rect_2d(CHART.center(), CHART.size(), FAINT.with_alpha(0.25));
    let most = losses.0.iter().fold(vec2(50.0, LN_2), |most, &point| most.max(point));
    let range = Rect::from_corners(Vec2::ZERO, most);
    gizmos.linestrip_2d(
        losses.0.iter().map(|&point| remap(point, range, CHART)),
        Color::srgb(0.56, 0.93, 0.6),
    );
}
