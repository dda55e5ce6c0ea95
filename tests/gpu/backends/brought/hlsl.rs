use bevy_kompute::TextureFormat as Format;

use super::*;
use crate::support::refused;

fn shader(number: &str, declarations: &str, body: &str) -> Source {
    Source::hlsl(format!(
        "RWStructuredBuffer<{number}> io; {declarations} [numthreads(1, 1, 1)] void main() {{ {body} }}"
    ))
}

#[test]
fn floats_follow_hlsls_rules_and_not_glsls() {
    let all = All::new();
    for (expression, expected) in [
        ("fmod(io[0], 4.0)", -1.0),
        ("fmod(-1.0, 4.0)", -1.0),
        ("fmod(float2(5, -9), -4).x + fmod(-1, 4)", 0.0),
        ("io[0] % 4", -1.0),
        ("-7.5 % 2.0", -1.5),
        ("round(2.5) + round(io[0] * 0.5 - 4)", -2.0),
        ("ldexp(3.0, io[0] * 2)", 0.75),
        ("WRAPPED", -1.0),
        ("abs(float2x2(1, 2, 3 * io[0], 4))._21", 3.0),
        ("io[0] * INF", f32::NEG_INFINITY),
        ("only[0][1][0].y", 6.0),
    ] {
        let constants =
            "static const float WRAPPED = fmod(-5.0, 4.0); static const float INF = 1.#INF;
            static float2x2 only[1][2] = { { float2x2(1, 2, 3, 4), float2x2(5, 6, 7, 8) } };";
        let body = format!("io[0] = {expression};");
        all.gives(shader("float", constants, &body), &[-1.0_f32], &[expected]);
    }
    let length = "static const int LEN = round(1.9); groupshared float list[LEN];";
    all.gives(shader("float", length, "list[1] = 3; io[0] = list[1];"), &[0.0_f32], &[3.0]);
}

#[test]
fn integers_follow_hlsls_rules_and_not_glsls() {
    let all = All::new();
    for (expression, expected) in [
        ("io[0] % 4", -3),
        ("9 % io[0]", 2),
        ("mad(io[0], 16777217, 1)", -117_440_518),
        ("1 << (io[0] + 40)", 2),
        ("dot(int2(io[0], 1), int2(2, 16777217))", 16_777_203),
        ("counted + 1", 1),
        ("asint(5u) + asuint(-2)", 3),
        ("(int2(1, 5) < 3).x + 2 * (SIDES == 4).y", 3),
        ("abs(io[0]) + sign(io[0]) + firstbithigh((uint)io[0]) + countbits(io[0])", 67),
    ] {
        all.gives(
            shader(
                "int",
                "static int counted; static const int2 SIDES = int2(3, 4);
                 int shadow(int SIDES) { SIDES = SIDES % 2; return SIDES; }",
                &format!("io[0] = {expression};"),
            ),
            &[-7],
            &[expected],
        );
    }
}

#[test]
fn a_helper_may_have_the_kernels_name() {
    let all = All::new();
    let (helper, other) =
        ("int Step(int a, int b) { return a + b; }", "void Step(int n, out int to) { to = n; }");
    for (before, body) in [
        (helper, "io[id.x] = Step(3, 4);"),
        (other, "Step(7, io[0]);"),
        ("int main() { return 7; }", "io[0] = main();"),
    ] {
        let kernel =
            format!("[numthreads(1, 1, 1)] void Step(uint3 id : SV_DispatchThreadID) {{ {body} }}");
        let source = Source::hlsl(format!(
            "RWStructuredBuffer<int> io; {before} {kernel} float Step(float x) {{ return x; }}"
        ));
        all.gives(source.entry_point("Step"), &[0], &[7]);
    }
}

#[test]
fn push_constants_may_be_declared_in_each_of_dxcs_ways() {
    let all = All::new();
    for declaration in [
        "struct P { int a; int b[2]; }; [[vk::push_constant]] P p;",
        "struct P { int a; int b[2]; }; [[vk::push_constant]] const P p : register(b3);",
        "[[vk::push_constant]] struct P { int a; int b[2]; } p;",
        "[[vk::push_constant]] struct { int a; int b[2]; } p;",
        "struct P { int a; int b[2]; }; [[vk::push_constant]] ConstantBuffer<P> p;",
    ] {
        let source = shader("int", declaration, "io[0] = p.a * p.b[io[0]];");
        all.gives_with(source, &[1], &[14], |_, it| Ok(it.push(2).push([5, 7])));
    }
}

#[test]
fn a_constant_buffer_is_packed_as_in_hlsl() {
    let buffer = "cbuffer Settings { float a; float3 b; float c; float2 d; row_major float2x2 m; float2x2 n; };";
    let body = "io[0] = b.z; io[1] = d.y; io[2] = m[1][0]; io[3] = n[1][0];";
    let expected = [3.0, 6.0, 12.0, 17.0];
    All::new().gives_with(
        shader("float", buffer, body),
        &[0.0_f32; 4],
        &expected,
        block("Settings", &counting(24)),
    );
}

#[test]
fn a_texture_takes_the_format_of_what_is_bound() -> Result<()> {
    let source = Source::hlsl(
        "RWTexture2D<float4> first; RWTexture2D<unorm float4> second; RWTexture2D<float> third;
         void paint(RWTexture2D<float4> picture, float4 color) { picture[uint2(0, 0)] = color; }
         [numthreads(1, 1, 1)] void main(uint3 id : SV_DispatchThreadID) {
             paint(first, float4(1, 0, 0.2, 1)); paint(second, float4(0, 1, 0, 1)); third[id.xy] = 1; }",
    );
    let (one, half_one) = (1.0_f32.to_le_bytes(), [0, 0x3c]);
    for gpu in All::new().0 {
        for source in [source.clone(), Source::spirv(source.to_spirv()?)] {
            let kernel = gpu.algorithm(source)?;
            for (format, green) in [
                (Format::Rgba8Unorm, vec![0, 255, 0, 255]),
                (Format::Rgba16Float, [[0; 2], half_one, [0; 2], half_one].concat()),
                (Format::Rgba32Float, [[0; 4], one, [0; 4], one].concat()),
            ] {
                let image = |format| gpu.image::<u8>(ImageSize::D2(1, 1), format);
                let (first, second, third) =
                    (image(Format::Rgba8Unorm)?, image(format)?, image(Format::Rgba8Unorm)?);
                let mut sequence = gpu.sequence();
                sequence.dispatch(kernel.arg(&first).arg(&second).arg(&third))?;
                sequence.download(&first)?.download(&second)?.download(&third)?.eval()?;
                assert_eq!(
                    (&*first.read()?, &*second.read()?),
                    (&[255, 0, 51, 255][..], &green[..])
                );
                assert_eq!(third.read()?[0], 255);
            }
            let whole = gpu.image::<u8>(ImageSize::D2(1, 1), Format::R32Uint)?;
            let dispatch = kernel.arg(&whole).arg(&whole).arg(&whole);
            refused(
                gpu.sequence().dispatch(dispatch).map(drop),
                &["`first`", "texels of f32", "R32Uint"],
            );
        }
    }
    Ok(())
}

#[test]
fn a_texture_and_a_sampler_may_be_passed_on() {
    let all = All::new();
    let functions = "Texture2D<float4> picture, other; SamplerState nearest;
        float red(Texture2D<float4> t, SamplerState s) { return t.SampleLevel(s, 0.5, 0).r; }
        float twice(Texture2D<float4> t) { Texture2D<float4> copy = t; return 2 * red(copy, nearest); }";
    all.gives_with(
        shader("float", functions, "io[0] = twice(picture);"),
        &[0.0_f32],
        &[2.0],
        |gpu, it| {
            let picture = gpu.image::<u8>(ImageSize::D2(1, 1), Format::Rgba8Unorm)?;
            picture.write(&[255, 0, 0, 255])?;
            Ok(it.bind("picture", &picture).bind("nearest", &bevy_kompute::Sampler::NEAREST))
        },
    );
    let changes = "Texture2D<float4> t = picture; if (io[0] > 0) t = other; io[0] = twice(t);";
    refused(shader("float", functions, changes).to_spirv(), &["variable that changes", "DXC"]);
}

#[test]
fn atomic_operations_take_either_kind_of_integer() {
    let all = All::new();
    let stores = "InterlockedCompareStore(io[0], 1, 7); InterlockedCompareStore(io[1], 1, 7);";
    all.gives(shader("int", "", stores), &[1, 2], &[7, 2]);
    all.gives(shader("uint", "", stores), &[1_u32, 2], &[7, 2]);
    let bytes = Source::hlsl(
        "RWByteAddressBuffer io; [numthreads(1, 1, 1)] void main() {
             int old; io.InterlockedAdd(0, 6, old); io.InterlockedCompareStore(4, 2, old + 8); }",
    );
    all.gives(bytes, &[1_u32, 2], &[7, 9]);
}
