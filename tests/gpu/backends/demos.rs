//! The demos' shaders run clean under the checker, and give what Vulkan gives.

#![allow(dead_code, reason = "the demos use more of their own modules")]

#[path = "../../../examples/boids/flock.rs"]
mod flock;

use bevy_kompute::{TextureFormat, TransformRow};

use super::*;
use crate::support::{download, fetch};

fn shader(name: &str) -> Source {
    Source::file(format!("{}/assets/shaders/{name}.wgsl", env!("CARGO_MANIFEST_DIR")))
}

fn assert_alike(simulate: impl Fn(&Manager) -> Result<Vec<f32>>) -> Result {
    let expected = simulate(&on(Backend::Vulkan))?;
    assert!(expected.iter().any(|&value| value != expected[0]));
    for gpu in [on(Backend::Portable), interpreting(Interpreter::default().check_finite())] {
        let found = simulate(&gpu)?;
        assert!(
            found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-3),
            "{gpu:?}: {found:?} {expected:?}"
        );
    }
    Ok(())
}

#[test]
fn boids() -> Result {
    assert_alike(|gpu| {
        let (flock, steer) =
            (flock::Flock::new(gpu, 700)?, gpu.algorithm(flock::declare(shader("boids")))?);
        let rules = flock::Rules { seconds: 0.01, pull: 1.0, ..flock::Rules::new(700) };
        gpu.sequence().record(flock.step(&steer, rules))?.eval()?;
        Ok(bytemuck::cast_slice(&fetch(gpu, &flock.boids)).to_vec())
    })
}

#[test]
fn orbits() -> Result {
    assert_alike(|gpu| {
        let row =
            |i| TransformRow::from(Transform::from_xyz((i % 10) as f32, (i / 10) as f32, 0.0));
        let places = gpu.tensor(&(0..70).map(row).collect::<Vec<_>>())?;
        let (velocities, masses) = (gpu.zeros::<Vec2>(70)?, gpu.tensor(&[1.0_f32; 70])?);
        for entry in ["kick", "drift", "kick"] {
            let source = shader("orbits")
                .declare::<TransformRow>()
                .constant("softening", 0.5)
                .entry_point(entry);
            gpu.sequence()
                .dispatch(
                    gpu.algorithm(source)?.arg(&places).arg(&velocities).arg(&masses).push(0.1_f32),
                )?
                .eval()?;
        }
        Ok(bytemuck::cast_slice(&fetch(gpu, &velocities)).to_vec())
    })
}

#[derive(Clone, Copy, Element)]
#[repr(C)]
struct Rates {
    brush: Vec2,
    radius: f32,
    paint: f32,
    feed: f32,
    kill: f32,
}

#[test]
fn reaction_diffusion() -> Result {
    assert_alike(|gpu| {
        let (size, rates) = (
            ImageSize::D2(32, 16),
            Rates { brush: Vec2::ZERO, radius: 6.0, paint: 1.0, feed: 0.05, kill: 0.06 },
        );
        let [a, b] = [
            gpu.image::<f32>(size, TextureFormat::Rg32Float)?,
            gpu.image(size, TextureFormat::Rg32Float)?,
        ];
        let picture = gpu.image::<bevy_kompute::f16>(size, TextureFormat::Rgba16Float)?;
        for (entry, before, after) in [("react", &a, &b), ("react", &b, &a), ("shade", &a, &b)] {
            let kernel =
                gpu.algorithm(shader("reaction_diffusion").declare::<Rates>().entry_point(entry))?;
            gpu.sequence()
                .dispatch(kernel.arg(before).arg(after).arg(&picture).push(rates))?
                .eval()?;
        }
        download(gpu, &picture);
        Ok(picture.read()?.iter().map(|half| half.to_f32()).collect())
    })
}

#[derive(Clone, Copy, Element)]
#[repr(C)]
struct Julia {
    c: IVec2,
    pixel: i32,
    samples: i32,
    fraction_bits: u32,
    _padding: u32,
}

#[test]
fn julia() -> Result {
    assert_alike(|gpu| {
        let julia =
            Julia { c: ivec2(-6553, 1277), pixel: 900, samples: 2, fraction_bits: 13, _padding: 0 };
        let picture = gpu.image::<u8>(ImageSize::D2(24, 16), TextureFormat::Rgba8Unorm)?;
        let palette =
            gpu.tensor(&(0..50).map(|count| UVec4::splat(5 * count)).collect::<Vec<_>>())?;
        let kernel = gpu.algorithm(shader("julia").declare::<Julia>())?;
        gpu.sequence()
            .dispatch(kernel.arg(&picture).arg(&palette).push(julia))?
            .download(&picture)?
            .eval()?;
        Ok(picture.read()?.iter().map(|&byte| byte.into()).collect())
    })
}
