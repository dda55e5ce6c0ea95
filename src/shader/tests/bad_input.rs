//! Malformed, huge and mutated shaders give errors, and never a panic, a crash or a hang.

use proptest::{
    collection::vec,
    prelude::*,
    sample::Index,
    test_runner::{Config, RngSeed},
};

use super::*;
use crate::shader::{Element, compile::translate, limits, on_big_stack};

const WGSL: &str = "#import lib::{scale, Item}
    override SIDE: u32 = 4;
    struct List { count: atomic<u32>, items: array<Item> }
    @group(0) @binding(0) var<storage, read_write> list: List;
    @group(0) @binding(1) var canvas: texture_storage_2d<rgba8unorm, write>;
    var<push_constant> time: vec2f;
    var<workgroup> tile: array<f32, SIDE>;
    @compute @workgroup_size(SIDE, 2) fn main(@builtin(global_invocation_id) id: vec3u) {
    #ifndef SLOW
        for (var i = 0u; i < SIDE; i++) { tile[i] = scale(list.items[i].turn[0].x) * time.y; }
    #endif
        textureStore(canvas, id.xy, vec4f(tile[atomicAdd(&list.count, 1u)]));
    }";
const LIBRARY: &str =
    "struct Item { turn: mat3x3f, ids: array<u32, 2> } fn scale(x: f32) -> f32 { return x * 2; }";
const GLSL: &str = "#version 450
    #define AT(list, i) list ## s[(i) % 4]
    layout(local_size_x_id = 0) in;
    struct Item { mat3 turn; uint ids[2]; };
    layout(binding = 0) buffer List { uint count; Item items[]; };
    layout(push_constant) uniform Push { vec2 time; };
    shared float tile[gl_WorkGroupSize.x * 2];
    void main() {
    #if defined(AT) && 2 > 1
        for (int i = 0; i < 4; i++) { tile[i] = AT(item, i).turn[0].x * time.y; }
    #endif
        atomicAdd(count, uint(tile[1]));
    }";
const HLSL: &str = "struct Item { float3 at; uint id; };
    RWStructuredBuffer<Item> items : register(u0);
    cbuffer Settings : register(b0) { float scale; };
    groupshared float tile[8];
    [numthreads(8, 1, 1)] void main(uint3 id : SV_DispatchThreadID) {
        tile[id.x] = items[id.x].at.y * scale;
        if (id.x > 0) { items[id.x].id = (uint)tile[id.x - 1]; }
    }";

type Language = fn(String) -> Source;

/// Each language that is built in, with a whole shader and the start of its `main`.
fn languages() -> Vec<(Language, &'static str, &'static str)> {
    let mut all: Vec<(Language, _, _)> =
        vec![(|text| Source::wgsl(text).import("lib", LIBRARY), WGSL, MAIN)];
    if cfg!(feature = "glsl") {
        all.push((Source::glsl, GLSL, "void main()"));
        all.push((Source::hlsl, HLSL, "[numthreads(1, 1, 1)] void main()"));
    }
    all
}

/// Checks that the shader is refused, after work that is linear in the limit on tokens.
///
/// The work is measured in bytes allocated, which catches a pass that copies or expands too much. A
/// pass that only reads is caught by the size of the inputs: they need 2⁶⁰ steps of an exponential
/// algorithm, or about 10¹⁰ of a quadratic one, so the test would hang.
#[track_caller]
fn assert_refused_cheaply(source: Source, reason: &str) {
    // The most costly input here takes about 190.
    const BYTES_PER_TOKEN: u64 = 400;
    // The count is of one thread, so this calls what `compile` runs on the compiler's thread.
    let refuse = || allocations::count(|| translate(&source).err());
    let (error, bytes) = on_big_stack(refuse).unwrap();
    assert_says(error.expect("the shader compiled"), &[reason]);
    let allowed = BYTES_PER_TOKEN * limits::TOKENS.max as u64;
    assert!((1..=allowed).contains(&bytes), "refusing for `{reason}` allocated {bytes} bytes");
}

/// A mistake must be an ordinary error, and whatever compiles must be safe to ask about.
fn check_survives(source: &Source) -> Result<(), TestCaseError> {
    match compile(source) {
        Err(error) => prop_assert!(!error.to_string().contains("panicked"), "{error}"),
        Ok(Module { interface, .. }) => {
            prop_assert!(!interface.workgroup_size.contains(&0));
            for layout in [f32::layout(), <[bevy::math::Vec3A; 4]>::layout()] {
                interface
                    .bindings
                    .iter()
                    .for_each(|binding| _ = binding.check_element("", &layout));
                _ = interface.push_offsets("", &[layout]);
            }
        }
    }
    Ok(())
}

#[test]
fn a_hundred_thousand_levels_are_refused() {
    let many = |piece: &str| piece.repeat(100_000);
    for (language, _, main) in languages() {
        for body in [
            format!("x = {}1{};", many("("), many(")")),
            format!("{}{}", many("{"), many("}")),
            format!("{}{}", many("if (true) {\n"), many("}\n")),
            format!("x = {}1;", many("- ")),
            format!("x = 1{};", many("+1")),
            format!("x = x{};", many(".x")),
            format!("x = {}1;", many("a<")),
            format!("\n{}{}", many("#ifndef A\n"), many("#endif\n")),
            format!("if (true) {{}} {}", "else if (true) {}".repeat(5000)),
        ] {
            assert_refused_cheaply(language(format!("{main} {{ {body} }}")), "nesting");
        }
        assert_refused_cheaply(
            language(" ".repeat(limits::SOURCE_BYTES.max + 1)),
            "MAX_SOURCE_BYTES",
        );
    }
}

#[test]
fn code_at_the_limits_fits_the_stack() {
    let (depth, links) = (limits::NESTING.max - 2, limits::EXPRESSION_DEPTH.max - 16);
    for (language, _, main) in languages() {
        let declare = if main == MAIN { "var x = 1;" } else { "int x = 1;" };
        for body in [
            format!("x = {}x{};", "(".repeat(depth), ")".repeat(depth)),
            format!("{}x = 2;{}", "if (x > 0) {".repeat(depth), "}".repeat(depth)),
            format!("x = x{};", " + x".repeat(links)),
            format!("if (x > 0) {{}} {}", "else if (x > 0) {}".repeat(links / 3)),
        ] {
            let module = compile(&language(format!("{main} {{ {declare} {body} }}"))).unwrap();
            assert_eq!(module.interface.workgroup_size, [1; 3]);
        }
    }
}

#[test]
fn wgsl_declarations_that_multiply_are_refused_in_any_order() {
    let levels = |count, line: fn(usize, usize) -> String| {
        Source::wgsl((0..count).map(|n| line(n, n + 1)).collect::<String>())
    };
    assert_refused_cheaply(
        levels(60, |n, m| format!("struct S{n} {{ a: S{m}, b: S{m} }}")),
        "MAX_TYPE_MEMBERS",
    );
    assert_refused_cheaply(
        levels(60, |n, m| format!("const C{n} = array(C{m}, C{m});")),
        "MAX_TOKENS",
    );
    assert_refused_cheaply(
        levels(5000, |n, m| format!("alias A{n} = array<A{m}, 1>;")),
        "MAX_DECLARATIONS",
    );
    assert_refused_cheaply(levels(5000, |n, m| format!("const C{n} = C{m};")), "nesting");
    let sums: String = (0..60).map(|n| format!("const C{n} = C{0} - C{0} + 2;", n + 1)).collect();
    let text = format!("{sums} const C60 = 1; @compute @workgroup_size(C0) fn main() {{}}");
    assert_eq!(interface(Source::wgsl(text)).workgroup_size[0], 2);
}

#[test]
fn import_cycles_and_long_chains_are_refused() {
    let main = || Source::wgsl(format!("{MAIN} {{ m0::f(); }}"));
    let link = |source: Source, (from, to)| {
        source.import(format!("m{from}"), format!("fn f() {{ m{to}::f(); }}"))
    };
    assert_refused_cheaply(
        [(0, 1), (1, 0)].into_iter().fold(main(), link),
        "cycle: m0 -> m1 -> m0",
    );
    assert_refused_cheaply((0..100).zip(1..).fold(main(), link), "MAX_INCLUDE_DEPTH");
}

#[cfg(feature = "glsl")]
#[test]
fn text_that_multiplies_itself_is_refused() {
    let levels =
        |line: fn(usize, usize) -> String| (1..60).map(|n| line(n, n - 1)).collect::<String>();
    let macros = levels(|n, m| format!("#define M{n} M{m} M{m}\n"));
    assert_refused_cheaply(Source::glsl(format!("#define M0\n{macros}M59")), "macro expansion");
    let pasted =
        format!("#define P(a) a##a\n#define D(a) P(a)\n{}x{}", "D(".repeat(60), ")".repeat(60));
    assert_refused_cheaply(Source::glsl(pasted), "macro expansion");
    let brackets = format!("#define OPEN ((((((((((\nint x = {};", "OPEN ".repeat(20));
    assert_refused_cheaply(Source::glsl(brackets), "nesting");
    let structs = levels(|n, m| format!("struct S{n} {{ S{m} a, b; }};"));
    assert_refused_cheaply(
        Source::glsl(format!("struct S0 {{ int a; }}; {structs}")),
        "MAX_TYPE_MEMBERS",
    );
    for chain in ["x, ", "if (true) ", "do ", "x = "] {
        assert_refused_cheaply(
            Source::glsl(format!("void main() {{ {}x; }}", chain.repeat(9000))),
            "nesting",
        );
    }

    let main = || Source::glsl("#include \"0\"");
    let twice = |source: Source, n| {
        source.import(format!("{n}"), format!("#include \"{}\"\n", n + 1).repeat(2))
    };
    assert_refused_cheaply((0..25).fold(main(), twice).import("25", ""), "MAX_INCLUDES");
    assert_refused_cheaply(
        main().import("0", "#include \"1\"").import("1", "#include \"0\""),
        "cycle: 0 -> 1 -> 0",
    );
}

#[test]
fn a_compilers_panic_is_an_error() {
    assert_says(on_big_stack::<()>(|| panic!("out of {}", "luck")).unwrap_err(), &["out of luck"]);
}

#[cfg(all(feature = "glsl", unix))]
#[test]
fn a_crash_of_the_hlsl_parser_is_an_error() {
    let text = "RWStructuredBuffer<float> v; [numthreads(1, v, 1)] void main() { v[0] = 1; }";
    assert_says(refusal(Source::hlsl(text).label("a.hlsl")), &["a.hlsl", "crashed"]);
}

fn config(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

#[test]
fn mutated_spirv_never_panics() {
    let seeds: Vec<_> = languages()
        .iter()
        .map(|(language, text, _)| built(language((*text).into())).words)
        .collect();
    let value = prop_oneof![
        0..80_u32,
        any::<u32>(),
        Just(u32::MAX),
        (1..8_u32, 0..90_u32).prop_map(|(len, op)| len << 16 | op)
    ];
    proptest!(config(1500), |(seed: Index, edits in vec((any::<Index>(), value), 1..4))| {
        let mut words = seed.get(&seeds).clone();
        for (place, value) in edits {
            *place.get_mut(&mut words) = value;
        }
        check_survives(&Source::spirv(bytemuck::cast_slice(&words)))?;
    });
}

#[test]
fn mutated_source_never_panics() {
    let odd = [
        "",
        "\0",
        "\n#",
        "##",
        "\"",
        "/*",
        "\\\n",
        "::",
        "é",
        "\u{2028}",
        "4294967295",
        "0",
        "{",
        ")",
    ];
    proptest!(config(600), |(seed: Index, edits in vec(any::<(Index, Index, bool)>(), 1..4))| {
        let (language, text, _) = *seed.get(&languages());
        let pieces = text.split_inclusive(|letter: char| !letter.is_alphanumeric());
        let mut pieces: Vec<_> = pieces.filter(|piece| *piece != " ").collect();
        for (place, other, is_own) in edits {
            let piece = *other.get(if is_own { &pieces } else { &odd[..] });
            *place.get_mut(&mut pieces) = piece;
        }
        check_survives(&language(pieces.concat()))?;
    });
}
