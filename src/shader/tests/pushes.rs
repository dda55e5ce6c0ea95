//! Where pushed values go in the push constant block.

use bevy::math::*;

use super::{layouts::elements, *};
use crate::{
    error::Result,
    shader::{Element, Layout},
};

elements! {
    struct Step { time: f32, _pad: [u32; 3], wind: Vec3, count: u32 }
    struct Tight { time: f32, wind: Vec3, count: u32 }
    struct Range { high: f32, low: f32 }
}

fn block(members: &str) -> Interface {
    let text =
        format!("struct P {{ {members} }} var<push_constant> p: P; {MAIN} {{ let copy = p; }}");
    interface(Source::wgsl(text))
}

fn place<const N: usize>(interface: &Interface, values: [fn() -> Layout; N]) -> Result<Vec<u32>> {
    interface.push_offsets("step.wgsl", &values.map(|layout| layout()))
}

#[test]
fn chained_values_step_over_padding() {
    let step = block("time: f32, wind: vec3f, count: u32");
    assert_eq!(step.push.as_ref().unwrap().size(), 32);
    assert_eq!(place(&step, [f32::layout, Vec3::layout, u32::layout]).unwrap(), [0, 16, 28]);
    assert_eq!(
        place(&step, [f32::layout, f32::layout, Vec2::layout, u32::layout]).unwrap(),
        [0, 16, 20, 28]
    );
    assert_eq!(
        place(&step, [f32::layout, UVec3::layout, Vec3::layout, u32::layout]).unwrap(),
        [0, 4, 16, 28]
    );
    assert_eq!(place(&step, [Step::layout]).unwrap(), [0]);
}

#[test]
fn trailing_padding_is_optional() {
    let wind = block("wind: vec3f");
    for value in [Vec3::layout, Vec4::layout, <[f32; 3]>::layout] {
        assert_eq!(place(&wind, [value]).unwrap(), [0]);
    }
    assert_eq!(place(&block("time: f32, _pad: u32"), [f32::layout]).unwrap(), [0]);
}

#[test]
fn wrong_sizes_give_both() {
    let range = block("low: f32, high: f32");
    for (error, found) in [
        (place(&range, []), "0 bytes"),
        (place(&range, [f32::layout]), "4 bytes"),
        (place(&range, [Vec2::layout, f32::layout]), "12 bytes"),
    ] {
        assert!(matches!(error, Err(Error::Push { .. })));
        assert_says(error.unwrap_err(), &["8 bytes", found]);
    }
    let step = block("time: f32, wind: vec3f, count: u32");
    assert_says(
        place(&step, [Tight::layout]).unwrap_err(),
        &["32 bytes", "20 bytes", "add 12 bytes after `time`"],
    );
}

#[test]
fn wrong_types_and_orders_are_named() {
    let range = block("low: f32, high: f32");
    assert_says(
        place(&range, [f32::layout, i32::layout]).unwrap_err(),
        &["offset 4", "f32 (`high`)", "i32"],
    );
    assert_says(place(&range, [f64::layout]).unwrap_err(), &["f32 (`low`)", "f64"]);
    assert_says(
        place(&range, [Range::layout]).unwrap_err(),
        &["`low` is at offset 0 in the shader and 4"],
    );
}

#[test]
fn a_block_that_is_absent_or_unused_needs_nothing() {
    let none = interface(Source::wgsl(format!("{MAIN} {{}}")));
    assert_eq!(place(&none, []).unwrap(), [0; 0]);
    assert_says(place(&none, [f32::layout]).unwrap_err(), &["no push constants", "4 bytes"]);
    let unused = interface(Source::wgsl(format!("var<immediate> time: f32; {MAIN} {{}}")));
    assert_eq!(
        (place(&unused, []).unwrap(), place(&unused, [f32::layout]).unwrap()),
        (vec![], vec![0])
    );
}

#[cfg(feature = "glsl")]
#[test]
fn a_block_may_start_past_zero() {
    let text = "layout(push_constant) uniform P { layout(offset = 8) int a; float b[2]; }; void main() { int x = a; }";
    assert_eq!(
        place(&interface(Source::glsl(text)), [i32::layout, Vec2::layout]).unwrap(),
        [8, 12]
    );
}
