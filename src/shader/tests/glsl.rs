//! GLSL and HLSL: the preprocessor, reflection and errors.

use super::*;
use crate::shader::{Access::*, BindingKind, Element};

/// Whether the preprocessor takes `condition` to hold after `lines`.
#[track_caller]
fn holds(lines: &str, condition: &str) -> bool {
    let text = format!(
        "#version 450\n{lines}\n#if {condition}\nlayout(local_size_x = 2) in;\n#endif\nvoid main() {{}}"
    );
    interface(Source::glsl(text)).workgroup_size[0] == 2
}

#[test]
fn blocks_answer_to_each_of_their_names() {
    let found = interface(Source::glsl(
        "// A licence may come first.
         #version 450
         layout(local_size_x = 4, local_size_y = 2) in;
         layout(set = 0, binding = 0) buffer buf_a { float a[]; };
         layout(set = 0, binding = 1) buffer Out { uint count; vec4 items[]; } result;
         layout(set = 2, binding = 0) uniform Settings { float scale; int steps; };
         layout(set = 2, binding = 1) writeonly buffer Idle { int idle[]; };
         layout(set = 2, binding = 2) uniform sampler2D photo;
         layout(set = 2, binding = 3, rgba8) uniform image2D canvas;
         shared vec3 tile[10];
         shared float unused_tile[100];
         void main() {
             tile[0] = texture(photo, vec2(0)).xyz;
             result.items[atomicAdd(result.count, 1)] = vec4(tile[1], a[a.length() - 1] * scale);
             imageStore(canvas, imageSize(canvas), vec4(1));
         }",
    ));
    assert_eq!(names(&found), ["a", "result", "Settings", "idle", "photo", "canvas"]);
    assert_eq!(
        accesses(&found),
        [Some(Read), Some(ReadWrite), Some(Read), None, Some(Read), Some(Write)]
    );
    let [a, result, ..] = &found.bindings[..] else { unreachable!() };
    assert!(a.has_name("buf_a") && result.has_name("Out") && !result.has_name("items"));
    assert_eq!((a.min_bytes(), result.min_bytes()), (0, 16));
    assert_eq!(found.bindings[4].kind(), BindingKind::CombinedImageSampler);
    assert_eq!((found.workgroup_size, found.shared_bytes), ([4, 2, 1], 160));
}

#[test]
fn one_buffer_may_be_seen_as_several_types() {
    let found = interface(Source::glsl(
        "layout(binding = 0) readonly buffer A { float floats[]; };
         layout(binding = 0) writeonly buffer B { uvec2 pairs[]; };
         void main() { pairs[1] = uvec2(floats[0]); }",
    ));
    let [both] = &found.bindings[..] else { panic!("{:?}", names(&found)) };
    assert_eq!(both.access(), ReadWrite);
    assert!(both.has_name("floats") && both.has_name("pairs"));
    let fits = |layout| both.check_element("", &layout).is_ok();
    assert!(fits(f32::layout()) && fits(u32::layout()) && !fits(i32::layout()));
}

#[test]
fn opengl_shaders_get_a_block_of_uniforms_and_numbers_of_their_own() {
    let found = interface(Source::glsl(
        "#version 430 core
         layout(std430, binding = 0) buffer Heights { float heights[]; };
         layout(rgba32f, binding = 0) uniform image2D canvas;
         layout(location = 0) uniform float time;
         uniform vec2 wind;
         void main() { imageStore(canvas, ivec2(wind), vec4(time * heights[0])); }",
    ));
    assert_eq!(names(&found), ["canvas", "heights", "uniforms"]);
    assert_eq!(Vec::from_iter(found.bindings.iter().map(Binding::index)), [0, 1, 2]);
    assert_eq!(found.bindings[2].min_bytes(), 16);
}

#[test]
fn a_write_through_an_out_parameter_counts() {
    let found = interface(Source::glsl(
        "layout(binding = 0) buffer A { float a[]; };
         layout(binding = 1) buffer B { int b[]; };
         layout(binding = 2, r32ui) uniform uimage2D c;
         void set(out float x) { x = 1.0; }
         void main() { set(a[0]); frexp(3.0, b[0]); imageAtomicAdd(c, ivec2(0), 1u); }",
    ));
    assert!(found.bindings.iter().all(|binding| binding.is_used() && binding.access() != Read));
}

#[test]
fn macros_expand_as_in_c() {
    assert!(holds("#define SQUARE(x) ((x) * (x))", "SQUARE(SQUARE(1 + 1)) == 16"));
    assert!(holds(
        "#define CAT(a, b) a ## b\n#define AB 7\n#define A 1",
        "CAT(A, B) == 7 && CAT(, 3) == 3"
    ));
    assert!(holds(
        "#define CAT(a, b) a ## b\n#define X(a, b) CAT(a, b)\n#define A 1",
        "X(A, 2) == 12"
    ));
    assert!(holds("#define SELF (SELF + 4)\n#define ID(x) x", "ID(SELF) == 4"));
    assert!(holds("#define F(x) x + 1\n#define G F", "G(2) == 3 && F == 0"));
    assert!(holds(
        "#define REST(a, ...) ADD(__VA_ARGS__)\n#define ADD(a, b) a + \\\n b",
        "REST(1, 2, 3) == 5"
    ));
    assert!(holds(
        "#define A\n#undef A\n#define B (1)",
        "!defined A && defined(B) && __LINE__ == 5"
    ));
    assert!(holds(
        "#if 0\n#error ' \"\n#elif 1\n#define A 1\n#else\n#define A 2\n#endif",
        "A == 1"
    ));
    assert!(holds("", "(0 && 1 / 0 ? 0 : 0x10 >> 2) - 010 % 3 * 2 == 0 && ~0 < 0"));
    assert!(holds("", "VULKAN && __VERSION__ == 450 && defined(GL_KHR_shader_subgroup_basic)"));
    assert!(!holds("", "defined(GL_ES) || defined(GL_EXT_no_such_thing)"));
}

#[test]
fn defines_and_includes_reach_the_shader() {
    let source = Source::glsl(
        "#version 450
         #extension GL_GOOGLE_include_directive : require
         #include \"lib/a.glsl\"
         #include <lib/b.glsl>
         layout(local_size_x = WIDTH, local_size_y = B) in;
         void main() { TYPE x = TYPE(f()); if (FAST) return; }",
    );
    let source = source.import("lib/a.glsl", "#ifndef A\n#define A\n#include \"b.glsl\"\n#endif");
    let source = source.import(
        "lib/b.glsl",
        "#pragma once\n#include \"a.glsl\"\nconst int B = 3; int f() { return B; }",
    );
    let source = source.define("WIDTH", 32_u32).define("TYPE", "vec2").define("FAST", true);
    assert_eq!(interface(source).workgroup_size, [32, 3, 1]);
}

#[test]
fn errors_give_the_column_as_written() {
    let main = "#version 450\n#include \"a.h\"\nvoid main() {\n\tint   x  =  BAD(1); }";
    let with = |a: &'static str| refusal(Source::glsl(main).label("main.comp").import("a.h", a));
    assert_says(with("\nint f()  {  return   oops; }"), &["a.h:2:22:", "'oops'"]);
    assert_says(with("#define BAD(x) (x + oops)"), &["main.comp:4:14:", "'oops'"]);
    assert_says(with("int a = 1\n  int b;"), &["a.h:2:3:", "syntax error"]);
    assert_says(with("  #error not this way"), &["a.h:1:3:", "not this way"]);
    assert_says(with("int größe;"), &["a.h:1:5:", "ASCII"]);
    assert_says(refusal(Source::glsl(main)), &["shader.comp:2:10:", "`a.h`"]);
    assert_says(refusal(Source::glsl("void other() {}")), &["no compute entry point"]);
}

#[test]
fn glsl_can_start_at_another_function() {
    let source = Source::glsl(
        "layout(binding = 0) buffer A { int a; }; layout(binding = 1) buffer B { int b; };
         void main() { a = 1; } void other() { b = 1; }",
    );
    let module = built(source.entry_point("other"));
    assert_eq!(
        (&*module.entry_point, accesses(&module.interface)),
        ("other", vec![None, Some(Write)])
    );
}

#[test]
fn descriptor_arrays_and_texel_buffers_are_refused_only_if_used() {
    let with = |body| {
        Source::glsl(format!(
            "layout(binding = 0) buffer A {{ int x; }} many[4];
             layout(binding = 1, r32f) uniform imageBuffer texels;
             void main() {{ {body} }}"
        ))
    };
    assert!(interface(with("")).bindings.is_empty());
    assert_says(refusal(with("many[1].x = 1;")), &["`many`", "an array of descriptors"]);
    assert_says(refusal(with("imageStore(texels, 0, vec4(1));")), &["`texels`", "a texel buffer"]);
}

#[test]
fn colliding_hlsl_registers_are_shifted() {
    let found = interface(Source::hlsl(
        "RWStructuredBuffer<float> second : register(u1);
         RWStructuredBuffer<float> first : register(u0);
         SamplerState smoothly : register(s0);
         Texture2D<float4> photo : register(t1);
         StructuredBuffer<float> input : register(t0);
         cbuffer Settings : register(b0) { float scale; };
         RWStructuredBuffer<uint> apart : register(u5, space1);
         [numthreads(8, 2, 1)] void main(uint3 id : SV_DispatchThreadID) {
             first[id.x] = input[id.x] * scale + photo.SampleLevel(smoothly, float2(0, 0), 0).x;
             second[id.x] += 1; InterlockedAdd(apart[0], 1);
         }",
    ));
    assert_eq!(names(&found), ["scale", "input", "photo", "first", "second", "smoothly", "apart"]);
    let slots: Vec<_> = found.bindings.iter().map(|b| (b.set(), b.index())).collect();
    assert_eq!(slots, [(0, 0), (0, 1), (0, 2), (0, 3), (0, 4), (0, 5), (1, 5)]);
    assert_eq!(accesses(&found), [Read, Read, Read, Write, ReadWrite, Read, ReadWrite].map(Some));
    assert_eq!(
        found.bindings.iter().filter(|b| b.has_name("first") || b.has_name("second")).count(),
        2
    );
    assert!(!found.bindings[4].has_name("first") && !found.bindings[3].has_name("second"));
    assert_eq!(found.workgroup_size, [8, 2, 1]);
}

#[test]
fn hlsl_that_glslang_would_make_illegal_is_refused() {
    let text =
        "RWStructuredBuffer<float> data; void set(RWStructuredBuffer<float> to) { to[0] = 1.xx.y; }
        [numthreads(1, 1, 1)] void main() { set(data); }";
    assert_says(refusal(Source::hlsl(text)), &["passing a buffer", "DXC"]);
}

#[test]
fn typos_that_would_crash_glslang_are_errors() {
    for (globals, parameter, says) in [
        ("", "uint3 : SV_DispatchThreadID", "2:33: this parameter needs a type and a name"),
        ("static const float W[2 = { 1, 2 };", "", "1:21: this `[` is never closed"),
        ("static const float W[2 *] = { 1, 2 };", "", "unexpected `]` after `*`"),
        ("static const float W[N 2] = { 1, 2 };", "", "unexpected `2` after `N`"),
        ("groupshared int a; groupshared int a[2];", "", "`a` is already declared"),
        ("int f() { return 2++; }", "", "unexpected `++`"),
    ] {
        let text = format!("{globals}\n[numthreads(1, 1, 1)] void main({parameter}) {{}}");
        assert_says(refusal(Source::hlsl(text)), &[says]);
    }
}

#[test]
fn hlsl_without_registers_binds_in_order_of_declaration() {
    let module = built(Source::hlsl(
        "#pragma kernel CSMain
         RWStructuredBuffer<int> result; StructuredBuffer<int> input;
         [numthreads(64, 1, 1)] void CSMain(uint3 id : SV_DispatchThreadID) { int x = input[id.x]; result[id.x] = x; }",
    ));
    assert_eq!(
        (&*module.entry_point, names(&module.interface)),
        ("CSMain", vec!["result", "input"])
    );
    assert_says(refusal(Source::hlsl("void main() {}")), &["no compute entry point"]);
    let broken = "[numthreads(1, 1, 1)] void main() {\n  int x =  oops; }";
    assert_says(refusal(Source::hlsl(broken)), &["shader.hlsl:2:12:", "oops"]);
}
