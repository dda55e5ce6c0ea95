//! Rust structs as elements, push constants and uniforms.

use bevy::{color::LinearRgba, math::*};
use bevy_kompute::{Result, prelude::*};
use bytemuck::Zeroable;

use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq, Element)]
#[repr(C)]
struct Motion {
    velocity: Vec3,
    drag: f32,
}

#[derive(Clone, Copy, Debug, PartialEq, Element)]
#[repr(C)]
struct Body {
    frame: Mat4,
    turn: Quat,
    tint: LinearRgba,
    motion: Motion,
    history: [Vec2; 3],
    hits: u32,
    team: i32,
}

fn body(seed: f32) -> Body {
    Body {
        frame: Mat4::from_translation(vec3(seed, 2.0, 3.0)),
        turn: Quat::from_xyzw(0.0, 0.0, 0.0, seed),
        tint: LinearRgba::new(0.25, 0.5, 0.75, 1.0),
        motion: Motion { velocity: vec3(1.0, 2.0, seed), drag: 0.5 },
        history: [Vec2::ZERO, Vec2::ONE, Vec2::splat(seed)],
        hits: 3,
        team: -1,
    }
}

/// The same statements are WGSL and GLSL.
const MOVE: &str = "
    bodies[i].motion.velocity = bodies[i].motion.velocity * bodies[i].motion.drag + wind.velocity;
    bodies[i].history[0] = bodies[i].history[2] * gust.drag;
    bodies[i].tint.y = bodies[i].frame[3].x + bodies[i].turn.w;
    bodies[i].hits += 1u;
    bodies[i].team -= 1;";

#[test]
fn a_struct_defined_in_rust_serves_wgsl_and_glsl() -> Result<()> {
    let gpu = gpu();
    let wgsl = kernel(
        "#import rust::{Body, Motion}
         @group(0) @binding(0) var<storage, read_write> bodies: array<Body>;
         @group(0) @binding(1) var<uniform> wind: Motion;
         var<immediate> gust: Motion;",
        MOVE,
    );
    let glsl = Source::glsl(format!(
        "#version 450
         #include <rust/Body>
         #include <rust/Motion>
         layout(binding = 0) buffer Bodies {{ Body bodies[]; }};
         layout(binding = 1) uniform Wind {{ Motion wind; }};
         layout(push_constant) uniform Gust {{ Motion gust; }};
         void main() {{ uint i = gl_GlobalInvocationID.x; {MOVE} }}"
    ));
    let (wind, gust) =
        (Motion { velocity: Vec3::X, drag: 0.0 }, Motion { velocity: Vec3::ZERO, drag: 4.0 });
    let expected = [1.0, 5.0].map(|seed| Body {
        motion: Motion { velocity: vec3(1.5, 1.0, seed / 2.0), drag: 0.5 },
        history: [Vec2::splat(4.0 * seed), Vec2::ONE, Vec2::splat(seed)],
        tint: LinearRgba::new(0.25, 2.0 * seed, 0.75, 1.0),
        hits: 4,
        team: -2,
        ..body(seed)
    });
    for source in [wgsl, glsl] {
        let algorithm = gpu.algorithm(source.declare::<Body>().declare::<Motion>())?;
        let bodies = gpu.tensor(&[body(1.0), body(5.0)])?;
        gpu.sequence()
            .dispatch(algorithm.arg(&bodies).arg(&gpu.tensor(&[wind])?).push(gust))?
            .eval()?;
        assert_eq!(fetch(&gpu, &bodies), expected);
    }
    Ok(())
}

#[derive(Clone, Copy, Element)]
#[repr(C)]
struct Boid {
    position: Vec3,
    velocity: Vec3,
}

#[test]
fn a_layout_that_differs_is_explained_for_tensors_uniforms_and_pushes() -> Result<()> {
    let gpu = gpu();
    let boid = "struct Boid { position: vec3f, velocity: vec3f }
                @group(0) @binding(0) var<storage, read_write> out: array<f32>;";
    let make = |declaration: &str, value: &str| {
        let source =
            kernel(&format!("{boid} {declaration}"), &format!("out[i] = {value}.velocity.x;"));
        gpu.algorithm(source.label("boids.wgsl"))
    };
    let (out, flock) = (gpu.zeros::<f32>(1)?, gpu.zeros::<Boid>(4)?);
    let offsets = "`velocity` is at offset 16 in the shader and 12 in Rust";

    let storage = make("@group(0) @binding(1) var<storage> flock: array<Boid>;", "flock[i]")?;
    let words =
        ["boids.wgsl", "`flock`", "stride of 32", "24", offsets, "add 4 bytes after `position`"];
    refused(gpu.sequence().dispatch(storage.arg(&out).arg(&flock)), &words);
    let uniform = make("@group(0) @binding(1) var<uniform> leader: Boid;", "leader")?;
    refused(gpu.sequence().dispatch(uniform.arg(&out).arg(&flock)), &["`leader`", offsets]);
    let push = make("var<immediate> leader: Boid;", "leader")?;
    refused(gpu.sequence().dispatch(push.arg(&out).push(Boid::zeroed())), &[offsets]);
    Ok(())
}

#[test]
fn a_member_of_another_type_is_refused_unless_the_tensor_is_untyped() -> Result<()> {
    let gpu = gpu();
    let declarations = "struct Motion { velocity: vec3f, drag: u32 }
                        @group(0) @binding(0) var<storage, read_write> all: array<Motion>;";
    let algorithm = gpu.algorithm(kernel(declarations, "all[i].drag = 0x3f800000u;"))?;
    let motions = gpu.zeros::<Motion>(1)?;
    refused(gpu.sequence().dispatch(algorithm.arg(&motions)), &["`drag`", "u32", "f32"]);
    gpu.sequence().dispatch(algorithm.arg(&motions.untyped()))?.eval()?;
    assert_eq!(fetch(&gpu, &motions)[0].drag, 1.0);
    Ok(())
}
