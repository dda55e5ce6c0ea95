//! WGSL: imports, shader defs, reflection and errors.

use rspirv::spirv::Capability;
use wgpu_types::TextureFormat;

use super::*;
use crate::shader::{Access::*, BindingKind, ImageBinding, Scalar, declared_import_path};

#[test]
fn bindings_are_sorted_and_keep_the_unused() {
    let found = interface(Source::wgsl(format!(
        "@group(1) @binding(7) var<storage, read_write> written: array<f32>;
         @group(0) @binding(3) var<storage, read_write> only_read: array<f32>;
         @group(0) @binding(0) var<uniform> scale: f32;
         @group(0) @binding(5) var<storage, read_write> idle: array<vec2u>;
         @group(1) @binding(0) var<storage, read_write> counter: atomic<u32>;
         fn store(value: f32) {{ written[arrayLength(&written) - 1] = value; }}
         fn never() {{ only_read[0] = 1.0; idle[0].x = 1u; }}
         {MAIN} {{ store(only_read[0] * scale); atomicAdd(&counter, 1u); }}"
    )));
    assert_eq!(names(&found), ["scale", "only_read", "idle", "counter", "written"]);
    let slots: Vec<_> = found.bindings.iter().map(|b| (b.set(), b.index())).collect();
    assert_eq!(slots, [(0, 0), (0, 3), (0, 5), (1, 0), (1, 7)]);
    assert_eq!(accesses(&found), [Some(Read), Some(Read), None, Some(ReadWrite), Some(Write)]);
    assert_eq!(found.bindings[0].kind(), BindingKind::UniformBuffer);
    assert_eq!(found.bindings[2].layout().unwrap().scalars(), Some((Scalar::U32, 2)));
    assert_eq!(found.version, (1, 3));
}

#[test]
fn images_are_described() {
    let found = interface(Source::wgsl(format!(
        "@group(0) @binding(0) var photo: texture_2d_array<f32>;
         @group(0) @binding(1) var smoothly: sampler;
         @group(0) @binding(2) var volume: texture_storage_3d<r32uint, read_write>;
         @group(0) @binding(3) var sky: texture_cube<f32>;
         {MAIN} {{
             let colour = textureSampleLevel(photo, smoothly, vec2f(0.5), 0, 0.0);
             textureStore(volume, textureDimensions(volume) - 1, vec4u(colour));
         }}"
    )));
    assert_eq!(accesses(&found), [Some(Read), Some(Read), Some(Write)]);
    let image = |dimensions, layered, scalar, format| {
        Some(ImageBinding { dimensions, layered, scalar, format, is_open: false })
    };
    assert_eq!(found.bindings[0].image(), image(2, true, Scalar::F32, None));
    assert_eq!(found.bindings[1].kind(), BindingKind::Sampler);
    assert_eq!(
        found.bindings[2].image(),
        image(3, false, Scalar::U32, Some(TextureFormat::R32Uint))
    );

    let cube = format!(
        "@group(0) @binding(0) var sky: texture_cube<f32>; {MAIN} {{ let size = textureDimensions(sky); }}"
    );
    assert_says(refusal(Source::wgsl(cube)), &["`sky`", "a cube image"]);
}

#[test]
fn wide_numbers_and_subgroups_show_as_capabilities() {
    let found = interface(Source::wgsl(format!(
        "enable f16, subgroups;
         @group(0) @binding(0) var<storage, read_write> halves: array<f16>;
         @group(0) @binding(1) var<storage, read_write> longs: array<i64>;
         @group(0) @binding(2) var<storage, read_write> doubles: array<f64>;
         {MAIN} {{ halves[0] = 1h; doubles[0] = 2lf; longs[0] = i64(subgroupAdd(dot4U8Packed(u32(longs[1]), 1u))); }}"
    )));
    use Capability::*;
    for capability in [Float16, Int64, Float64, GroupNonUniformArithmetic] {
        assert!(found.capabilities.contains(&capability), "{capability:?}");
    }
    assert!(!found.capabilities.contains(&DotProduct) && found.extra_features.is_empty());
}

#[test]
fn operands_that_need_a_feature_of_their_own_are_noticed() {
    use crate::shader::ExtraFeature::*;
    for (body, expected) in [
        ("data[0] = u32(subgroupAdd(vec2(u64(data[1]))).x);", SubgroupType),
        ("data[0] = u32(atomicAdd(&long, 1lu));", SharedInt64Atomic),
        ("atomicAdd(&float, 1.0);", FloatAtomic { is_shared: false, adds: true }),
        ("atomicStore(&float, 1.0);", FloatAtomic { is_shared: false, adds: false }),
    ] {
        let found = interface(Source::wgsl(format!(
            "@group(0) @binding(0) var<storage, read_write> data: array<u32>;
             @group(0) @binding(1) var<storage, read_write> float: atomic<f32>;
             var<workgroup> long: atomic<u64>;
             {MAIN} {{ {body} }}"
        )));
        assert_eq!(found.extra_features, [expected], "{body}");
    }
}

#[test]
fn entry_points_are_chosen_by_name_and_may_share_slots() {
    let two = Source::wgsl(
        "@group(0) @binding(0) var<storage, read_write> a: array<f32>;
         @group(0) @binding(0) var<uniform> b: u32;
         @compute @workgroup_size(8, 4) fn first() { a[0] = 1.0; }
         @compute @workgroup_size(2) fn second() { let copy = b; }
         @fragment fn paint() -> @location(0) vec4f { return vec4f(dpdx(1.0)); }",
    );
    let second = built(two.clone().entry_point("second"));
    assert_eq!((&*second.entry_point, second.interface.workgroup_size), ("second", [2, 1, 1]));
    assert_eq!(names(&second.interface), ["b"]);
    assert_eq!(interface(two.clone().entry_point("first")).workgroup_size, [8, 4, 1]);
    assert_says(refusal(two.clone()), &["several", "`first`, `second`"]);
    assert_says(refusal(two.entry_point("paint")), &["no compute entry point `paint`"]);
    assert_says(refusal(Source::wgsl("")), &["no compute entry point"]);
}

#[test]
fn every_form_of_import_resolves() {
    let source = Source::wgsl(
        "#import game::math::{
             DOUBLE, // a comment
             Pair as Two,
         }
         #import game::math
         #import \"lib/three.wgsl\"::THREE
         #import never::used
         const SIDE = 1;
         @compute @workgroup_size(DOUBLE * THREE, math::SIDE + SIDE, game::math::SIDE)
         fn main() { let two = Two(1, 2); math::data[0] = two.SIDE; }",
    );
    let math = "#define_import_path game::math
         const SIDE = 5; const DOUBLE = SIDE * 2;
         struct Pair { SIDE: i32, _pad0: i32 }
         @group(0) @binding(0) var<storage, read_write> data: array<i32>;
         @group(0) @binding(1) var<storage> spare: array<i32>;
         @compute @workgroup_size(1) fn other() {}";
    let found =
        interface(source.import("math.wgsl", math).import("lib/three.wgsl", "const THREE = 3;"));
    assert_eq!(found.workgroup_size, [30, 6, 5]);
    assert_eq!(names(&found), ["data"]);
    assert_eq!(declared_import_path(math.as_bytes()).unwrap(), "game::math");
    assert_eq!(declared_import_path(b"/*\n#define_import_path old\n*/"), None);
}

#[test]
fn a_def_can_be_text() {
    let text =
        format!("@group(0) @binding(auto) var<storage> data: array<vec#{{N}}<#T>>; {MAIN} {{}}");
    let found = interface(Source::wgsl(text).define("N", 2).define("T", "i32"));
    assert_eq!(found.bindings[0].layout().unwrap().to_string(), "vec2<i32>");
}

#[test]
fn an_override_fn_wraps_its_virtual_fn() {
    let library = "@group(0) @binding(0) var<storage, read_write> inner: u32;
        virtual fn work() { inner = 1u; }
        fn run() { work(); }";
    let text = |body| {
        format!(
            "#import library
             @group(0) @binding(1) var<storage, read_write> outer: u32;
             override fn library::work() {{ outer = 1u; {body} }}
             {MAIN} {{ library::run(); }}"
        )
    };
    let used = |body| interface(Source::wgsl(text(body)).import("library", library));
    assert_eq!(names(&used("")), ["outer"]);
    assert_eq!(accesses(&used("library::work();")), [Some(Write); 2]);
}

#[test]
fn errors_point_into_the_right_file() {
    let main = format!("#import a::f\n{MAIN} {{\n  f(); }}");
    let with = |a: &'static str| Source::wgsl(main.clone()).label("main.wgsl").import("a", a);
    assert_says(refusal(with("\n/* é */ fn f() { let x = oops; }")), &["a:2:26:", "`oops`"]);
    assert_says(refusal(with("fn f() {\n var x = 1u;\n x = x & 2.0f; }")), &["a:3:6:"]);
    assert_says(refusal(with("fn g() {}")), &["main.wgsl:3:3:", "no item `f`"]);
    assert_says(refusal(with("#ifdef X\nfn f() {}")), &["a:1:1:", "#endif"]);
    assert_says(refusal(Source::wgsl(main.clone())), &["shader.wgsl:1:1:", "cannot import `a`"]);
    let arity = refusal(with("fn f(x: u32) {}")).to_string();
    assert!(arity.starts_with("main.wgsl:3:3:") && !arity.contains("naga_oil"), "{arity}");
}
