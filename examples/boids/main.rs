//! A flock on the neighbor grid, drawn straight from its tensor. Nothing comes back to the host.
//!
//! Edit `assets/shaders/boids.wgsl` while it runs.

#[path = "../common/mod.rs"]
mod common;
mod flock;

use bevy::{
    asset::RenderAssetUsages,
    camera::visibility::NoFrustumCulling,
    mesh::PrimitiveTopology,
    prelude::*,
    render::{render_resource::AsBindGroup, storage::ShaderBuffer},
    shader::ShaderRef,
    sprite_render::{Material2d, Material2dPlugin},
};
use bevy_kompute::bytemuck::Zeroable;
use bevy_kompute::prelude::*;
use clap::Parser;
use common::{
    Report, running,
    screen::{self, Mouse, Settings},
};
use flock::{Boid, Flock, Rules, SIGHT};

#[derive(Parser, Resource, Clone)]
#[command(about = "A flock that is simulated and drawn on the GPU")]
struct Options {
    /// The number of boids. The world grows with it.
    #[arg(long, value_name = "N", default_value_t = 5000, value_parser = clap::value_parser!(u32).range(..=2_000_000))]
    count: u32,
    #[command(flatten)]
    flags: common::Flags,
}

#[derive(Resource, Default)]
struct Steps(u32);

#[derive(Asset, TypePath, AsBindGroup, Clone)]
struct Darts {
    #[storage(0, read_only)]
    boids: Handle<ShaderBuffer>,
    /// A dart's length.
    #[uniform(1)]
    size: Vec4,
}

impl Material2d for Darts {
    fn vertex_shader() -> ShaderRef {
        "shaders/boids_draw.wgsl".into()
    }

    fn fragment_shader() -> ShaderRef {
        "shaders/boids_draw.wgsl".into()
    }
}

fn main() -> AppExit {
    let options = Options::parse();
    common::app("Boids", options.flags.clone(), false)
        .add_plugins(Material2dPlugin::<Darts>::default())
        .insert_resource(Rules::new(options.count))
        .insert_resource(options)
        .init_resource::<Steps>()
        .add_systems(Startup, setup)
        .add_systems(Update, (play, fly.run_if(running)).chain())
        .add_systems(Report, report)
        .run()
}

fn setup(
    mut commands: Commands,
    (gpu, options, assets): (Res<Manager>, Res<Options>, Res<AssetServer>),
    mut drawing: Drawing,
) -> Result {
    let (flock, size) =
        (Flock::new(&gpu, options.count)?, 2.0 * Rules::new(options.count).half_size);
    // A triangle for each boid. A vertex holds only its corner and its boid's number.
    let corners = (0..options.count.max(1))
        .flat_map(|i| [[0.6, 0.0], [-0.4, 0.25], [-0.4, -0.25]].map(|[x, y]| [x, y, i as f32]));
    let mesh = Mesh::new(PrimitiveTopology::TriangleList, RenderAssetUsages::RENDER_WORLD)
        .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, corners.collect::<Vec<_>>());
    let darts = Darts {
        boids: drawing.buffer::<Darts>(&flock.boids)?,
        size: Vec4::splat((size.y / 300.0).max(0.42)),
    };
    let steer = AlgorithmAsset::new(assets.load("shaders/boids.wgsl")).with(flock::declare);
    commands.spawn((
        flock,
        steer,
        Mesh2d(assets.add(mesh)),
        MeshMaterial2d(assets.add(darts)),
        NoFrustumCulling,
    ));
    commands.spawn(screen::camera(size));
    commands.spawn(screen::panel("Boids", "left button: lure\nright button: scare"));
    Ok(())
}

fn play(
    mut rules: ResMut<Rules>,
    mut text: Single<&mut Text, With<Settings>>,
    (mouse, keys, time, options): (Mouse, Res<ButtonInput<KeyCode>>, Res<Time>, Res<Options>),
) {
    (rules.lure, rules.pull) = mouse.held();
    rules.seconds = time.delta_secs().min(1.0 / 30.0);
    screen::adjust(&mut rules.alignment, [KeyCode::KeyQ, KeyCode::KeyA], &keys, &time);
    screen::adjust(&mut rules.cohesion, [KeyCode::KeyW, KeyCode::KeyS], &keys, &time);
    screen::adjust(&mut rules.separation, [KeyCode::KeyE, KeyCode::KeyD], &keys, &time);
    let Rules { alignment, cohesion, separation, .. } = *rules;
    text.set_if_neq(Text(format!(
        "boids       {}\nalignment   {alignment:.1}  Q/A\ncohesion    {cohesion:.1}  W/S\nseparation  {separation:.1}  E/D",
        options.count
    )));
}

fn fly(
    mut sequence: FrameSequence,
    flock: Single<(&Flock, &Algorithm)>,
    rules: Res<Rules>,
    mut steps: ResMut<Steps>,
) -> Result {
    let (flock, steer) = *flock;
    sequence.record(flock.step(steer, *rules))?;
    steps.0 += 1;
    Ok(())
}

fn report(gpu: Res<Manager>, flock: Single<&Flock>, steps: Res<Steps>) -> Result {
    println!("count={}", flock.boids.len());
    println!(
        "bytes_downloaded_per_frame={}",
        gpu.stats().bytes_downloaded as f64 / f64::from(steps.0.max(1))
    );
    let mut boids = vec![Boid::zeroed(); flock.boids.len()];
    gpu.download_into(&flock.boids, &mut boids)?;
    println!("alignment={}", alignment(&mut boids));
    Ok(())
}

/// The mean cosine between a boid's heading and the mean heading of those that it sees.
fn alignment(boids: &mut [Boid]) -> f32 {
    boids.sort_by(|a, b| a.position.x.total_cmp(&b.position.x));
    let cosines: Vec<_> = (boids.iter().enumerate())
        .filter_map(|(i, boid)| {
            let in_strip = |other: &&Boid| (other.position.x - boid.position.x).abs() < SIGHT;
            let strip = boids[..i]
                .iter()
                .rev()
                .take_while(in_strip)
                .chain(boids[i + 1..].iter().take_while(in_strip));
            let seen = strip.filter(|other| other.position.distance(boid.position) < SIGHT);
            let heading = seen
                .map(|other| other.velocity.normalize_or_zero())
                .sum::<Vec2>()
                .try_normalize()?;
            Some(heading.dot(boid.velocity.normalize_or_zero()))
        })
        .collect();
    cosines.iter().sum::<f32>() / cosines.len().max(1) as f32
}
