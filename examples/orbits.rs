//! Gravity between ordinary entities, through mirrored components. Gameplay spawns and despawns them.
//!
//! Edit `assets/shaders/orbits.wgsl` while it runs.

mod common;

use std::f32::consts::TAU;

use bevy::{
    asset::RenderAssetUsages,
    prelude::*,
    render::render_resource::{Extent3d, TextureDimension, TextureFormat},
};
use bevy_kompute::{TransformRow, prelude::*};
use clap::Parser;
use common::{
    Report, running,
    screen::{self, Mouse, Settings},
};

/// The constant of gravity is 1.
const SUN_MASS: f32 = 6.0e6;
/// Keeps the force finite when two bodies meet.
const SOFTENING: f32 = 8.0;
const SUBSTEPS: u32 = 2;
/// Bodies that get this far have escaped.
const EDGE: f32 = 3000.0;

#[derive(Parser, Resource, Clone)]
#[command(about = "Gravity between entities, computed on the GPU")]
struct Options {
    /// The number of bodies around the sun.
    #[arg(long, value_name = "N", default_value_t = 900, value_parser = clap::value_parser!(u32).range(..=20_000))]
    count: u32,
    #[command(flatten)]
    flags: common::Flags,
}

#[derive(Component, Clone, Copy, Element)]
#[repr(C)]
struct Mass(f32);

#[derive(Component, Clone, Copy, Element)]
#[repr(C)]
struct Velocity(Vec2);

type Bodies = With<Mass>;

#[derive(Resource)]
struct Glow(Handle<Image>);

#[derive(Resource)]
struct StartingEnergy(f64);

#[derive(Component)]
struct Drift;

#[derive(Component)]
struct Kick;

fn main() -> AppExit {
    let options = Options::parse();
    common::app("Orbits", options.flags.clone(), false)
        .add_plugins((
            MirrorPlugin::<Transform, Bodies>::both(),
            MirrorPlugin::<Velocity, Bodies>::both(),
            MirrorPlugin::<Mass, Bodies>::up(),
        ))
        .insert_resource(options)
        .add_systems(Startup, (setup, note_energy).chain())
        .add_systems(Update, (gravitate.run_if(running), play, show_settings))
        .add_systems(Report, report)
        .run()
}

fn body(glow: &Glow, place: Vec2, velocity: Vec2, mass: f32, color: Color) -> impl Bundle + use<> {
    let custom_size = Some(Vec2::splat(8.0 + 1.1 * mass.cbrt()));
    let sprite = Sprite { image: glow.0.clone(), color, custom_size, ..default() };
    (sprite, Transform::from_translation(place.extend(0.0)), Velocity(velocity), Mass(mass))
}

/// The velocity of a circular orbit around the sun.
fn circling(place: Vec2) -> Vec2 {
    place.perp() * (SUN_MASS / (place.length_squared() + SOFTENING * SOFTENING).powf(1.5)).sqrt()
}

fn setup(mut commands: Commands, options: Res<Options>, assets: Res<AssetServer>) {
    let glow = Glow(assets.add(glow_image()));
    commands.spawn(body(&glow, Vec2::ZERO, Vec2::ZERO, SUN_MASS, Color::srgb(1.0, 0.88, 0.6)));
    let mut rng = fastrand::Rng::with_seed(2);
    for i in 0..options.count {
        // Three arms, which the faster inner orbits wind up.
        let radius = 90.0 + 330.0 * rng.f32().powf(0.8);
        let place =
            Vec2::from_angle(TAU * (i % 3) as f32 / 3.0 + 0.5 * (rng.f32() + rng.f32())) * radius;
        let (mass, color) = (
            4.0 + 400.0 * rng.f32().powi(8),
            Color::hsl(20.0 - (radius - 90.0) * 0.55 + 360.0, 0.85, 0.72),
        );
        commands.spawn(body(&glow, place, circling(place), mass, color));
    }
    commands.insert_resource(glow);

    let shader = AlgorithmAsset::new(assets.load("shaders/orbits.wgsl"));
    let shader =
        shader.with(|source| source.declare::<TransformRow>().constant("softening", SOFTENING));
    commands.spawn((Drift, shader.clone().with(|source| source.entry_point("drift"))));
    commands.spawn((Kick, shader.with(|source| source.entry_point("kick"))));
    commands.spawn(screen::camera(Vec2::splat(880.0)));
    commands.spawn(screen::panel("Orbits", "left click: add a giant\nright button: sweep away"));
}

fn glow_image() -> Image {
    let texel = |i: u32| {
        let reach = (uvec2(i % 64, i / 64).as_vec2() - 31.5).length() / 32.0;
        let alpha = (1.0 - reach).max(0.0).powi(3) + ((0.26 - reach) * 14.0).clamp(0.0, 1.0);
        [255, 255, 255, (alpha.min(1.0) * 255.0) as u8]
    };
    let (size, data) =
        (Extent3d { width: 64, height: 64, ..default() }, (0..64 * 64).flat_map(texel).collect());
    Image::new(
        size,
        TextureDimension::D2,
        data,
        TextureFormat::Rgba8UnormSrgb,
        RenderAssetUsages::default(),
    )
}

/// Leapfrog steps: half a drift, a kick, and half a drift.
fn gravitate(
    mut sequence: FrameSequence,
    (drift, kick): (Single<&Algorithm, With<Drift>>, Single<&Algorithm, With<Kick>>),
    places: Res<Mirror<Transform, Bodies>>,
    velocities: Res<Mirror<Velocity, Bodies>>,
    masses: Res<Mirror<Mass, Bodies>>,
    time: Res<Time>,
) -> Result {
    let seconds = time.delta_secs().min(1.0 / 30.0) / SUBSTEPS as f32;
    let with_bodies = |kernel: &Algorithm| kernel.arg(&*places).arg(&*velocities).arg(&*masses);
    let (drift, kick) = (with_bodies(&drift).push(seconds / 2.0), with_bodies(&kick).push(seconds));
    for _ in 0..SUBSTEPS {
        sequence.dispatch(drift.clone())?.dispatch(kick.clone())?.dispatch(drift.clone())?;
    }
    Ok(())
}

fn play(
    mut commands: Commands,
    mouse: Mouse,
    bodies: Query<(Entity, &Transform, &Mass)>,
    glow: Res<Glow>,
) {
    let (pointer, button) = mouse.held();
    if button > 0.0 && mouse.buttons.just_pressed(MouseButton::Left) {
        commands.spawn(body(
            &glow,
            pointer,
            circling(pointer),
            SUN_MASS / 60.0,
            Color::srgb(0.6, 1.0, 0.75),
        ));
    }
    for (entity, transform, mass) in &bodies {
        let place = transform.translation.xy();
        if mass.0 < SUN_MASS
            && (place.length() > EDGE || (button < 0.0 && place.distance(pointer) < 40.0))
        {
            commands.entity(entity).despawn();
        }
    }
}

fn show_settings(mut text: Single<&mut Text, With<Settings>>, bodies: Query<(), Bodies>) {
    let count = bodies.count();
    text.set_if_neq(Text(format!(
        "entities   {count}\nsubsteps   {SUBSTEPS}\nsoftening  {SOFTENING}"
    )));
}

fn energy(bodies: &Query<(&Transform, &Velocity, &Mass)>) -> f64 {
    let kinetic = bodies
        .iter()
        .map(|(_, velocity, mass)| f64::from(0.5 * mass.0 * velocity.0.length_squared()));
    let potential = bodies.iter_combinations().map(|[(a, _, mass_a), (b, _, mass_b)]| {
        f64::from(-mass_a.0 * mass_b.0 / a.translation.distance(b.translation).hypot(SOFTENING))
    });
    kinetic.chain(potential).sum()
}

fn note_energy(mut commands: Commands, bodies: Query<(&Transform, &Velocity, &Mass)>) {
    commands.insert_resource(StartingEnergy(energy(&bodies)));
}

fn report(bodies: Query<(&Transform, &Velocity, &Mass)>, start: Res<StartingEnergy>) {
    println!("bodies={}", bodies.count());
    println!(
        "energy_drift={}",
        (energy(&bodies) - start.0).abs() / start.0.abs().max(f64::MIN_POSITIVE)
    );
}
