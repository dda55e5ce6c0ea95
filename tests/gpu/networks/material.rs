//! A network that one of Bevy's materials evaluates.

use bevy::{
    asset::uuid_handle,
    camera::RenderTarget,
    core_pipeline::tonemapping::{DebandDither, Tonemapping},
    ecs::system::RunSystemOnce,
    prelude::*,
    render::{
        gpu_readback::{Readback, ReadbackComplete},
        render_resource::{AsBindGroup, TextureUsages},
        storage::ShaderBuffer,
    },
    shader::ShaderRef,
    sprite_render::{Material2d, Material2dPlugin},
};
use bevy_kompute::{TextureFormat, learn::*, prelude::*};

use super::{noise, oracle::Oracle};
use crate::support::*;

const SHADER: Handle<Shader> = uuid_handle!("0b9d6a52-6f0c-4c57-8f7e-2a41d3c9e7a4");
const PAINT: &str = "
#import brain
@fragment fn fragment(@builtin(position) place: vec4f) -> @location(0) vec4f {
    let color = brain::evaluate(array(place.x / 64.0, place.y / 64.0));
    return vec4f(0.5 + 0.1 * vec3f(color[0], color[1], color[2]), 1.0);
}";

#[derive(Asset, TypePath, AsBindGroup, Clone)]
struct Neural {
    #[storage(0, read_only)]
    parameters: Handle<ShaderBuffer>,
}

impl Material2d for Neural {
    fn fragment_shader() -> ShaderRef {
        SHADER.into()
    }
}

#[derive(Resource, Default)]
struct TopRow(Vec<u8>);

#[test]
fn a_material_evaluates_a_model_and_follows_its_weights() -> Result {
    let mut app = App::new();
    app.add_plugins((engine_plugins(true), KomputePlugin::default()));
    app.add_plugins(Material2dPlugin::<Neural>::default()).init_resource::<TopRow>();
    let mut app = start(app);
    let grid = Encoding::HashGrid { levels: 3, coarsest: 2, finest: 20, table_len: 64 };
    let shape = Architecture::new(&[2, 6, 3], Activation::Tanh)?.encoded(grid)?;
    let mut model = Model::new(&manager(&app), &Weights::seeded(&shape, 1))?;

    let (world, tensor) = (app.world_mut(), model.network().parameters().clone());
    let module = shape.wgsl("brain", "#{MATERIAL_BIND_GROUP}", 0)?;
    let _module: Handle<Shader> = world.add_asset(Shader::from_wgsl(module, "brain.wgsl"));
    world
        .resource_mut::<Assets<Shader>>()
        .insert(&SHADER, Shader::from_wgsl(PAINT, "paint.wgsl"))?;
    let share = move |mut drawing: Drawing| drawing.buffer::<Neural>(&tensor).unwrap();
    let parameters = world.run_system_once(share).unwrap();
    let mesh = Mesh2d(world.add_asset(Rectangle::from_length(1000.0)));
    let material = MeshMaterial2d::<Neural>(world.add_asset(Neural { parameters }));
    world.spawn((mesh, material));
    let mut canvas = Image::new_target_texture(64, 64, TextureFormat::Rgba8Unorm, None);
    canvas.texture_descriptor.usage |= TextureUsages::COPY_SRC;
    let canvas: Handle<Image> = world.add_asset(canvas);
    let plain = (Msaa::Off, Tonemapping::None, DebandDither::Disabled, bevy::camera::Hdr);
    world.spawn((Camera2d, plain, RenderTarget::from(canvas.clone())));
    world.spawn(Readback::texture(canvas)).observe(
        |frame: On<ReadbackComplete>, mut row: ResMut<TopRow>| row.0 = frame.data[..256].into(),
    );

    let places: Vec<_> = (0..64).flat_map(|x| [(x as f32 + 0.5) / 64.0, 0.5 / 64.0]).collect();
    for seed in [1, 2] {
        let weights = Weights::from_parameters(&shape, &noise(seed, shape.parameter_len()))?;
        model.set_weights(&weights)?;
        let expected = Oracle::new(&weights).forward(&places);
        update_until(&mut app, |world| {
            let row = &world.resource::<TopRow>().0;
            let found = row.chunks(4).flat_map(|pixel| &pixel[..3]).zip(&expected);
            let is_close = |(&byte, output): (&u8, &f64)| {
                (f64::from(byte) - 127.5 - 25.5 * output).abs() < 1.0
            };
            found.filter(|&pair| is_close(pair)).count() == expected.len()
        });
    }
    Ok(())
}
