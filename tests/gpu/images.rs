//! Storage and sampled images, and copies to and from them.

use bevy::{
    asset::RenderAssetUsages,
    image::Image,
    render::render_resource::{Extent3d, TextureDimension},
};
use bevy_kompute::{AddressMode, Result, TextureFormat as Format, prelude::*};

use crate::support::*;

#[test]
fn a_kernel_writes_every_texel_of_each_kind_of_image() -> Result<()> {
    let gpu = gpu();
    for (size, kind, place) in [
        (ImageSize::D1(7), "1d", "id.x"),
        (ImageSize::D2(7, 5), "2d", "id.xy"),
        (ImageSize::D3(7, 5, 3), "3d", "id"),
        (ImageSize::Layered(7, 5, 3), "2d_array", "id.xy, id.z"),
    ] {
        let paint = gpu.algorithm(Source::wgsl(format!(
            "diagnostic(off, kompute.out_of_bounds);
             @group(0) @binding(0) var image: texture_storage_{kind}<r32uint, read_write>;
             @compute @workgroup_size(4) fn main(@builtin(global_invocation_id) id: vec3u) {{
                 textureStore(image, {place}, textureLoad(image, {place}) + id.x + 10u * id.y + 100u * id.z);
             }}"
        )))?;
        let ([width, height, depth], image) =
            (size.to_array(), gpu.image::<u32>(size, Format::R32Uint)?);
        gpu.sequence()
            .dispatch(paint.arg(&image))?
            .dispatch(paint.arg(&image))?
            .download(&image)?
            .eval()?;
        let texel = |i| 2 * (i % width + 10 * (i / width % height) + 100 * (i / width / height));
        assert_eq!(
            *image.read()?,
            (0..width * height * depth).map(texel).collect::<Vec<_>>(),
            "{size:?}"
        );
    }
    Ok(())
}

#[test]
fn bytes_pass_unchanged_through_images_and_tensors_at_any_width() -> Result<()> {
    let gpu = gpu();
    let mut rng = fastrand::Rng::with_seed(1);
    for (size, format) in [
        (ImageSize::D2(3, 5), Format::R8Unorm),
        (ImageSize::Layered(13, 3, 4), Format::Rg8Uint),
        (ImageSize::D3(5, 3, 2), Format::Rgba16Uint),
        (ImageSize::D2(1, 1), Format::Rgba32Uint),
        // These two pass through several chunks of staging memory, in rows and in layers.
        (ImageSize::Layered(1001, 700, 4), Format::Rgba8UnormSrgb),
        (ImageSize::D3(101, 99, 130), Format::R32Uint),
    ] {
        let [first, second, third] = [(); 3].map(|()| gpu.image::<u8>(size, format).unwrap());
        let mut bytes = first.read()?.to_vec();
        rng.fill(&mut bytes);
        first.write(&bytes)?;
        let tensor = gpu.zeros(bytes.len())?;
        gpu.sequence()
            .copy(&first, &second)?
            .copy(&second, &tensor)?
            .copy(&tensor, &third)?
            .download(&third)?
            .eval()?;
        assert!(*third.read()? == bytes, "{size:?}");
    }
    Ok(())
}

#[test]
fn samplers_filter_and_wrap_in_wgsl_and_glsl() -> Result<()> {
    let gpu = gpu();
    let image = gpu.image::<[u8; 4]>(ImageSize::D2(2, 1), Format::Rgba8Unorm)?;
    image.write(&[[0; 4], [255; 4]])?;
    let separate = gpu.algorithm(kernel(
        "@group(0) @binding(0) var<storage, read_write> u: array<f32>;
         @group(0) @binding(1) var image: texture_2d<f32>;
         @group(0) @binding(2) var how: sampler;",
        "u[i] = textureSampleLevel(image, how, vec2f(u[i], 0.5), 0.0).r;",
    ))?;
    let combined = gpu.algorithm(Source::glsl(
        "#version 450
         layout(binding = 0) buffer U { float u[]; };
         layout(binding = 1) uniform sampler2D image;
         void main() { uint i = gl_GlobalInvocationID.x; u[i] = textureLod(image, vec2(u[i], 0.5), 0).r; }",
    ))?;
    let repeat = Sampler::NEAREST.address([AddressMode::Repeat; 3]);
    for (sampler, expected) in
        [(Sampler::NEAREST, [0.0, 1.0]), (Sampler::LINEAR, [0.25, 1.0]), (repeat, [0.0, 0.0])]
    {
        let [a, b] = [(); 2].map(|()| gpu.tensor(&[0.375_f32, 1.25]).unwrap());
        let mut sequence = gpu.sequence();
        sequence.dispatch(separate.arg(&a).arg(&image).arg(&sampler))?;
        sequence.dispatch(combined.arg(&b).arg(&image.sampled(sampler)))?.eval()?;
        for found in [fetch(&gpu, &a), fetch(&gpu, &b)] {
            assert!(
                found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.01),
                "{sampler:?}: {found:?}"
            );
        }
    }
    refused(
        gpu.sequence().dispatch(combined.arg(&gpu.zeros::<f32>(1)?).arg(&image)),
        &["needs a sampler"],
    );
    Ok(())
}

#[test]
fn a_linear_sampler_is_refused_only_for_an_image_that_it_cannot_blend() -> Result<()> {
    let gpu = gpu();
    let colours = gpu.image::<[u8; 4]>(ImageSize::D2(1, 1), Format::Rgba8Unorm)?;
    let ids = gpu.image::<u32>(ImageSize::D2(1, 1), Format::R32Uint)?;
    let sum = gpu.zeros::<f32>(1)?;
    colours.write(&[[255; 4]])?;
    ids.write(&[7])?;
    let run = |id: &str| {
        let algorithm = gpu.algorithm(kernel(
            "@group(0) @binding(0) var<storage, read_write> sum: array<f32>;
             @group(0) @binding(1) var colours: texture_2d<f32>;
             @group(0) @binding(2) var ids: texture_2d<u32>;
             @group(0) @binding(3) var how: sampler;",
            &format!("sum[i] = textureSampleLevel(colours, how, vec2f(), 0.0).r + f32({id}.r);"),
        ))?;
        let dispatch = algorithm.arg(&sum).arg(&colours).arg(&ids).arg(&Sampler::LINEAR);
        gpu.sequence().dispatch(dispatch)?.eval()
    };
    refused(run("textureGather(0, ids, how, vec2f())"), &["cannot blend", "R32Uint"]);
    run("textureLoad(ids, vec2u(), 0)")?;
    assert_eq!(fetch(&gpu, &sum), [8.0]);
    Ok(())
}

#[test]
fn a_bevy_image_goes_to_the_gpu_and_back() -> Result<()> {
    let gpu = gpu();
    let size = Extent3d { width: 3, height: 1, depth_or_array_layers: 2 };
    let bytes: Vec<u8> = (0..24).collect();
    let mut original = Image::new(
        size,
        TextureDimension::D2,
        bytes.clone(),
        Format::Rgba8UnormSrgb,
        RenderAssetUsages::all(),
    );
    // A second mip level follows each layer.
    original.texture_descriptor.mip_level_count = 2;
    original.data = Some([&bytes[..12], &[99; 4], &bytes[12..], &[99; 4]].concat());
    let (from, to) = (
        gpu.image_from::<u8>(&original)?,
        gpu.image::<u8>(ImageSize::Layered(3, 1, 2), Format::Rgba8Unorm)?,
    );
    gpu.sequence().copy(&from, &to)?.download(&to)?.eval()?;
    let back = to.to_image()?;
    assert_eq!((back.texture_descriptor.size, back.data), (size, Some(bytes)));

    refused(
        gpu.image::<u8>(ImageSize::D2(3, 1), Format::Rgba8Unorm)?.write_image(&original),
        &["D2(3, 1)", "Layered(3, 1, 2)"],
    );
    original.data = Some(vec![0; 5]);
    refused(to.write_image(&original), &["5 bytes", "24"]);
    original.data = None;
    refused(to.write_image(&original), &["no data"]);
    Ok(())
}

#[test]
fn an_image_that_cannot_be_made_or_does_not_fit_is_refused() -> Result<()> {
    let (gpu, square) = (gpu(), ImageSize::D2(4, 4));
    refused(gpu.image::<f32>(ImageSize::D2(4, 0), Format::R32Float), &["side of 0"]);
    refused(
        gpu.image::<f32>(ImageSize::D2(u32::MAX, u32::MAX), Format::R32Float),
        &["maxImageDimension2D"],
    );
    refused(gpu.image::<f32>(square, Format::Depth32Float), &["Depth32Float"]);
    refused(gpu.image::<f32>(square, Format::Rgba8Unorm), &["Rgba8Unorm", "f32"]);
    refused(gpu.image::<u32>(square, Format::R32Float), &["R32Float", "u32"]);

    let declaration = "@group(0) @binding(0) var image: texture_storage_2d<rgba8unorm, write>;";
    let paint = gpu.algorithm(kernel(declaration, "textureStore(image, id.xy, vec4f(1));"))?;
    let words = gpu.image::<u32>(square, Format::R32Uint)?;
    refused(gpu.sequence().dispatch(paint.arg(&words)), &["Rgba8Unorm", "R32Uint"]);
    let line = gpu.image::<u8>(ImageSize::D1(16), Format::Rgba8Unorm)?;
    refused(gpu.sequence().dispatch(paint.arg(&line)), &["2D", "1D"]);
    refused(gpu.sequence().dispatch(paint.arg(&gpu.zeros::<f32>(1)?)), &["`image`", "Tensor<f32>"]);
    refused(
        gpu.sequence().copy(&words, &gpu.image(ImageSize::D2(2, 8), Format::R32Uint)?),
        &["differ in size"],
    );
    refused(gpu.sequence().copy(&line, &gpu.zeros(65)?.view(1..)?), &["alignment of 4"]);
    refused(words.write(&[0; 3]), &["expected 16, found 3"]);
    Ok(())
}
