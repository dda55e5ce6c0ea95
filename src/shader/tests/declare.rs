//! Rust structs that are declared to a shader.

use bevy::{color::LinearRgba, math::*};
use half::f16;

use super::{layouts::elements, *};
use crate::shader::Element;

elements! {
    struct Tight { position: [f32; 3], velocity: [f32; 3] }
    struct Body { position: Vec3, mass: f32, spin: Quat }
    struct Scene {
        view: Mat4,
        bodies: [Body; 2],
        colour: LinearRgba,
        normal: Mat3A,
        up: Vec3A,
        turn: Mat2,
        cell: IVec2,
        packed: Mat3,
        _pad: [u8; 4],
        path: [[Vec3A; 2]; 2],
        tight: [Tight; 2],
    }
    struct Wide { big: DVec2, count: u64, total: f64, ids: U64Vec2 }
    struct Small { id: u32, halves: [f16; 2] }
    struct Bytes { colour: [u8; 4] }
    struct Frame { size: Vec2, _pad: [u32; 2], origin: Vec4 }
    struct Point { position: Vec2 }
}

/// The compiler lays the generated struct out by its own rules, which makes it the judge.
#[track_caller]
fn assert_round_trip<T: Element>() {
    let name = T::layout().to_string();
    let mut sources = vec![Source::wgsl(format!(
        "#import rust::{name}\n@group(0) @binding(0) var<storage> data: array<{name}>; {MAIN} {{}}"
    ))];
    if cfg!(feature = "glsl") {
        let include = format!("#include <rust/{name}>\n#include <rust/{name}>\n");
        sources.push(Source::glsl(format!(
            "{include}layout(binding = 0) buffer B {{ {name} data[]; }}; void main() {{}}"
        )));
        let has_halves = name == "Small";
        sources.extend((!has_halves).then_some(Source::hlsl(format!(
            "{include}RWStructuredBuffer<{name}> data; [numthreads(1, 1, 1)] void main() {{ data[0] = data[1]; }}" ))));
    }
    for source in sources {
        let data = interface(source.declare::<T>()).bindings.remove(0);
        assert_eq!(data.layout().unwrap().size(), size_of::<T>());
        data.check_element(&name, &T::layout()).unwrap();
    }
}

#[test]
fn declared_structs_have_rusts_layout_in_every_language() {
    assert_round_trip::<Tight>();
    assert_round_trip::<Body>();
    assert_round_trip::<Scene>();
    assert_round_trip::<Wide>();
    assert_round_trip::<Small>();
}

#[test]
fn aligned_vectors_stay_vectors_and_padding_suits_uniforms() {
    let text = format!(
        "#import rust::{{Body, Frame}}
         @group(0) @binding(0) var<uniform> frame: Frame;
         {MAIN} {{ var body: Body; body.position += frame.origin.xyz * body.spin.w; }}"
    );
    let frame =
        interface(Source::wgsl(text).declare::<Scene>().declare::<Frame>()).bindings.remove(0);
    assert_eq!((frame.layout().unwrap().to_string(), frame.min_bytes()), ("Frame".into(), 32));
    frame.check_element("", &Frame::layout()).unwrap();
}

#[test]
fn what_a_shader_cannot_say_is_refused() {
    elements! {
        struct Odd { id: u32, point: Point }
        struct Spark { position: Vec2, life: f32 }
        struct Path { points: [Vec3; 4] }
    }
    let using = |name| Source::wgsl(format!("{MAIN} {{ var x: rust::{name}; }}"));
    assert_says(
        refusal(using("Odd").declare::<Odd>()),
        &["`Odd::point` aligns to 8 bytes", "offset 4"],
    );
    assert_says(
        refusal(using("Spark").declare::<Spark>()),
        &["`Spark::position` aligns to 8 bytes", "of 12 bytes", "_pad"],
    );
    assert_says(refusal(using("Path").declare::<Path>()), &["`Path::points`", "Vec3A"]);
    assert_says(refusal(using("Bytes").declare::<Bytes>()), &["`Bytes::colour` holds u8"]);
    assert_says(refusal(using("Body").declare::<Tight>()), &["no item `Body`", "declare"]);
    assert_says(refusal(using("Body")), &["Source::declare"]);
}
