//! Bytes and texels move and read the same on every back end.

use bevy_kompute::{AddressMode, TextureFormat};

use super::*;
use crate::support::{download, fetch, kernel};

#[test]
fn copies_fills_writes_and_downloads_of_any_bytes_match_a_plain_model() -> Result {
    for gpu in BACKENDS.map(on) {
        let mut rng = fastrand::Rng::with_seed(3);
        // The second length is more than any staging buffer holds.
        for (len, rounds) in [(61, 150), (3_000_001, 6)] {
            let mut models =
                [1, 2].map(|step| (0..len).map(|i| (i * step % 251) as u8).collect::<Vec<_>>());
            let tensors = [gpu.tensor(&models[0])?, gpu.tensor(&models[1])?];
            for round in 0..rounds {
                let (from, to, count) = (rng.usize(..2), rng.usize(..2), rng.usize(..len / 2));
                let (source, target) =
                    (rng.usize(..len / 2 - count + 1), rng.usize(len / 2..=len - count));
                let (view, mut sequence) =
                    (tensors[to].view(target..target + count)?, gpu.sequence());
                let mut values = models[from][source..][..count].to_vec();
                match round % 3 {
                    0 => _ = sequence.copy(&tensors[from].view(source..source + count)?, &view)?,
                    1 => view.write(&values)?,
                    _ => {
                        values.fill(rng.u8(..3));
                        sequence.fill(&view, values.first().copied().unwrap_or(0))?;
                    }
                }
                sequence.download(&view)?.eval()?;
                assert!(*view.read()? == values, "{gpu:?}, round {round}");
                models[to][target..][..count].copy_from_slice(&values);
            }
            assert!(tensors.map(|tensor| fetch(&gpu, &tensor)) == models, "{gpu:?}");
        }
    }
    Ok(())
}

/// What 64 invocations get from `expression`, on an image of random bytes.
fn looked_up(
    gpu: &Manager,
    (size, format): (ImageSize, TextureFormat),
    sampler: Sampler,
    kind: &str,
    expression: &str,
) -> Result<Vec<f32>> {
    let (image, mut rng) = (gpu.image::<u8>(size, format)?, fastrand::Rng::with_seed(4));
    let len = image.read()?.len();
    // With this bit clear, no float is large or NaN.
    let mask = if format!("{format:?}").to_lowercase().contains("float") { 0x3b } else { 0xff };
    image.write(&(0..len).map(|_| rng.u8(..) & mask).collect::<Vec<_>>())?;
    let declarations = format!(
        "@group(0) @binding(0) var<storage, read_write> found: array<vec4f>;
         @group(0) @binding(1) var image: {kind}; @group(0) @binding(2) var how: sampler;"
    );
    let body = format!(
        "let at = vec3f(vec3u(i % 8u, i / 8u, i % 5u)) * 0.25 - 0.4375; found[i] = vec4f({expression});"
    );
    let found = gpu.zeros::<f32>(256)?;
    let dispatch =
        gpu.algorithm(kernel(&declarations, &body))?.arg(&found).arg(&image).arg(&sampler);
    gpu.sequence().dispatch(dispatch.over(64))?.eval()?;
    Ok(fetch(gpu, &found))
}

#[test]
fn images_are_loaded_and_sampled_alike() -> Result {
    use AddressMode::*;
    use TextureFormat::*;
    let (flat, load) =
        (ImageSize::D2(5, 3), "textureLoad(image, vec2i(vec2u(i % 8u, i / 8u)) - 1, 0)");
    let sample = "textureSampleLevel(image, how, at.xy, 0.0)";
    let mut cases: Vec<_> = [
        R8Unorm,
        Rg8Snorm,
        Rgba8UnormSrgb,
        Bgra8Unorm,
        Rgba16Float,
        Rg32Float,
        Rgb10a2Unorm,
        Rg11b10Ufloat,
        Rgb9e5Ufloat,
    ]
    .map(|format| ((flat, format), Sampler::NEAREST, "texture_2d<f32>", load))
    .into();
    let (plain, wrapping) =
        ((flat, Rgba8Unorm), Sampler::LINEAR.address([Repeat, MirrorRepeat, ClampToEdge]));
    cases.extend([
        ((flat, Rg16Sint), Sampler::NEAREST, "texture_2d<i32>", load),
        ((flat, Rgb10a2Uint), Sampler::NEAREST, "texture_2d<u32>", load),
        ((flat, R32Float), Sampler::NEAREST, "texture_2d<f32>", sample),
        (plain, Sampler::LINEAR, "texture_2d<f32>", sample),
        (
            plain,
            wrapping,
            "texture_2d<f32>",
            "textureSampleLevel(image, how, at.xy, 0.0, vec2i(1, -1))",
        ),
        (plain, Sampler::LINEAR, "texture_2d<f32>", "textureGather(1, image, how, at.xy)"),
        (
            (ImageSize::D3(3, 2, 3), Rgba8Unorm),
            wrapping,
            "texture_3d<f32>",
            "textureSampleLevel(image, how, at, 0.0)",
        ),
        (
            (ImageSize::Layered(3, 2, 3), Rgba8Unorm),
            Sampler::LINEAR,
            "texture_2d_array<f32>",
            "textureSampleLevel(image, how, at.xy, i % 4u, 0.0)",
        ),
    ]);
    let gpus = BACKENDS.map(on);
    for (image, sampler, kind, expression) in cases {
        let expected = looked_up(&gpus[0], image, sampler, kind, expression)?;
        assert!(expected.iter().any(|&value| value != 0.0));
        for gpu in &gpus[1..] {
            let found = looked_up(gpu, image, sampler, kind, expression)?;
            // A GPU blends with weights of 8 bits.
            let wrong = found.iter().zip(&expected).position(|(a, b)| (a - b).abs() > 0.01);
            assert_eq!(wrong, None, "{gpu:?}, {image:?}, {expression}:\n{found:?}\n{expected:?}");
        }
    }
    Ok(())
}

#[test]
fn stored_texels_are_rounded_and_clamped_alike() -> Result {
    use TextureFormat::*;
    let floats = "vec4f(f32(i) / 32.0 - 0.7, 2.0, -2.0, 0.25)";
    for (format, name, value) in [
        (Rgba8Unorm, "rgba8unorm", floats),
        (Rgba8Snorm, "rgba8snorm", floats),
        (Rgba16Float, "rgba16float", "vec4f(f32(i) / 32.0 - 0.75)"),
        (Rgba16Sint, "rgba16sint", "vec4i(i32(i) * -500)"),
        (R32Uint, "r32uint", "vec4u(i << 26u)"),
    ] {
        let stored = |gpu: &Manager| -> Result<_> {
            let image = gpu.image::<u8>(ImageSize::D2(7, 7), format)?;
            let declaration =
                format!("@group(0) @binding(0) var image: texture_storage_2d<{name}, write>;");
            let source = kernel(
                &declaration,
                &format!("textureStore(image, vec2u(i % 8u, i / 8u), {value});"),
            );
            gpu.sequence().dispatch(gpu.algorithm(source)?.arg(&image).over(64))?.eval()?;
            download(gpu, &image);
            Ok(image.read()?.to_vec())
        };
        let [vulkan, portable, cpu] = BACKENDS.map(|backend| stored(&on(backend)).unwrap());
        assert_eq!((&portable, &cpu), (&vulkan, &vulkan), "{name}");
    }
    Ok(())
}

#[test]
fn tensors_outlast_a_device_that_is_lost_while_the_app_is_suspended() -> Result {
    use bevy::window::AppLifecycle;

    use crate::support::{manager, minimal_app, step, update_until};
    for backend in BACKENDS {
        let mut app = minimal_app(KomputePlugin::default().backend(backend));
        let gpu = manager(&app);
        let (hidden, plain) = (
            gpu.builder().kind(TensorKind::Storage).tensor(&[1_u32, 2])?,
            gpu.tensor(&[3_u32, 4])?,
        );
        let advance = || {
            gpu.sequence()
                .dispatch(step(&gpu).arg(&hidden).push(0_u32))?
                .dispatch(step(&gpu).arg(&plain).push(0_u32))?
                .eval()
        };
        let suspend = |app: &mut App| {
            app.world_mut().write_message(AppLifecycle::WillSuspend);
            app.update();
        };
        // The first suspension does no harm, and its copies must not come back later.
        advance()?;
        suspend(&mut app);
        app.update();
        advance()?;
        suspend(&mut app);
        assert_eq!(*plain.read()?, [3, 4], "no download was asked for");
        gpu.lose_device();
        plain.view(1..)?.write(&[5])?;
        update_until(&mut app, |_| gpu.stats().recoveries == 1);
        let shown = gpu.zeros::<u32>(2)?;
        gpu.sequence().copy(&hidden, &shown)?.eval()?;
        assert_eq!(
            (fetch(&gpu, &shown), fetch(&gpu, &plain)),
            (vec![9, 18], vec![27, 5]),
            "{backend}"
        );
    }
    Ok(())
}
