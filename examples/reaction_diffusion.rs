//! The Gray-Scott reaction on two image tensors, shown as a sprite that you paint on.
//!
//! Edit `assets/shaders/reaction_diffusion.wgsl` while it runs.

mod common;

use bevy::prelude::*;
use bevy_kompute::{TextureFormat, f16, prelude::*};
use clap::Parser;
use common::{
    Report, running,
    screen::{self, Mouse, Settings},
};

const SIZE: UVec2 = UVec2::new(384, 216);
/// Even, so that a frame ends in the image that it began in.
const STEPS_PER_FRAME: u32 = 12;
/// Names, with their rates of feed and kill.
const PATTERNS: [(&str, f32, f32); 4] = [
    ("coral", 0.0545, 0.062),
    ("mitosis", 0.0367, 0.0649),
    ("maze", 0.029, 0.057),
    ("waves", 0.014, 0.045),
];

#[derive(Parser)]
#[command(about = "The Gray-Scott reaction, which you can paint on")]
struct Options {
    #[command(flatten)]
    flags: common::Flags,
}

#[derive(Clone, Copy, Element)]
#[repr(C)]
struct Rates {
    /// In texels.
    brush: Vec2,
    radius: f32,
    /// 1 adds the chemical that grows, and -1 wipes it away.
    paint: f32,
    feed: f32,
    kill: f32,
}

#[derive(Resource)]
struct Dish {
    /// How much there is of each chemical, before and after a step.
    states: [ImageTensor<Vec2>; 2],
    picture: ImageTensor<f16>,
    pattern: usize,
    steps: u32,
}

#[derive(Component)]
struct React;

#[derive(Component)]
struct Shade;

fn main() -> AppExit {
    common::app("Reaction-diffusion", Options::parse().flags, false)
        .add_systems(Startup, setup)
        .add_systems(Update, (choose_pattern, react.run_if(running)).chain())
        .add_systems(Report, |dish: Res<Dish>| println!("steps={}", dish.steps))
        .run()
}

fn setup(
    mut commands: Commands,
    gpu: Res<Manager>,
    assets: Res<AssetServer>,
    mut drawing: Drawing,
) -> Result {
    let size = ImageSize::D2(SIZE.x, SIZE.y);
    let states =
        [gpu.image(size, TextureFormat::Rg32Float)?, gpu.image(size, TextureFormat::Rg32Float)?];
    let mut rng = fastrand::Rng::with_seed(3);
    let seeds = [(); 90].map(|()| vec2(rng.f32(), rng.f32()) * SIZE.as_vec2());
    let start = |i| {
        let texel = uvec2(i % SIZE.x, i / SIZE.x).as_vec2();
        vec2(
            1.0,
            if seeds.iter().any(|seed| seed.distance(texel) < 4.0) {
                0.5 + rng.f32() / 2.0
            } else {
                0.0
            },
        )
    };
    states[0].write(&(0..SIZE.element_product()).map(start).collect::<Vec<_>>())?;
    let picture = gpu.image(size, TextureFormat::Rgba16Float)?;
    commands.spawn(Sprite::from_image(drawing.image(&picture)?));
    commands.insert_resource(Dish { states, picture, pattern: 0, steps: 0 });

    let shader = AlgorithmAsset::new(assets.load("shaders/reaction_diffusion.wgsl"))
        .with(Source::declare::<Rates>);
    commands.spawn((React, shader.clone().with(|source| source.entry_point("react"))));
    commands.spawn((Shade, shader.with(|source| source.entry_point("shade"))));
    commands.spawn(screen::camera(SIZE.as_vec2()));
    commands.spawn(screen::panel(
        "Reaction-diffusion",
        "left button: paint\nright button: wipe\nspace: next pattern",
    ));
    Ok(())
}

fn choose_pattern(
    mut dish: ResMut<Dish>,
    keys: Res<ButtonInput<KeyCode>>,
    mut text: Single<&mut Text, With<Settings>>,
) {
    dish.pattern = (dish.pattern + usize::from(keys.just_pressed(KeyCode::Space))) % PATTERNS.len();
    let (name, feed, kill) = PATTERNS[dish.pattern];
    text.0 = format!("pattern  {name}\nfeed     {feed}\nkill     {kill}\nsteps    {}", dish.steps);
}

fn react(
    mut sequence: FrameSequence,
    mut dish: ResMut<Dish>,
    react: Single<&Algorithm, With<React>>,
    shade: Single<&Algorithm, With<Shade>>,
    mouse: Mouse,
) -> Result {
    let ((place, paint), (_, feed, kill)) = (mouse.held(), PATTERNS[dish.pattern]);
    let rates = Rates {
        brush: place * vec2(1.0, -1.0) + SIZE.as_vec2() / 2.0,
        radius: 9.0 - 3.0 * paint,
        paint,
        feed,
        kill,
    };
    let [a, b] = &dish.states;
    for (before, after) in [(a, b), (b, a)].into_iter().cycle().take(STEPS_PER_FRAME as usize) {
        sequence.dispatch(react.bind("before", before).bind("after", after).push(rates))?;
    }
    sequence.dispatch(shade.bind("before", a).bind("picture", &dish.picture))?;
    dish.steps += STEPS_PER_FRAME;
    Ok(())
}
