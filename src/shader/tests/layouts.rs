//! Which Rust types match which buffers.

use bevy::{color::LinearRgba, math::*};
use bytemuck::{Pod, Zeroable};

use super::*;
use crate::shader::{Element, Scalar};

macro_rules! elements {
    ($(struct $name:ident $fields:tt)*) => {$(
        #[derive(Clone, Copy, crate::shader::Element)]
        #[repr(C)]
        struct $name $fields
    )*};
}
pub(super) use elements;

elements! {
    struct Boid { position: Vec3, velocity: Vec3 }
    struct Padded { position: Vec3, _pad: [u8; 4], velocity: Vec3, spare: u32 }
    struct Swapped { velocity: Vec4, position: Vec4 }
    struct Short { position: Vec4, velocity: [f32; 3], id: u32 }
    struct List { count: u32, items: [f32; 5] }
    struct Flock { leaders: [Swapped; 2] }
}

const BOID: &str = "struct Boid { position: vec3f, velocity: vec3f }";

fn binding(structs: &str, ty: &str) -> Binding {
    let text = format!("{structs} @group(0) @binding(0) var<storage> flock: {ty}; {MAIN} {{}}");
    interface(Source::wgsl(text)).bindings.remove(0)
}

fn fits<T: Element>(binding: &Binding) -> bool {
    binding.check_element("", &T::layout()).is_ok()
}

#[track_caller]
fn mismatch<T: Element>(binding: &Binding) -> Error {
    binding.check_element("boids.wgsl", &T::layout()).unwrap_err()
}

#[test]
fn a_missing_pad_is_explained() {
    assert_eq!(
        mismatch::<Boid>(&binding(BOID, "array<Boid>")).to_string(),
        "boids.wgsl: binding `flock` is array<Boid> with a stride of 32 bytes, but Tensor<Boid> has 24.\n\
         `velocity` is at offset 16 in the shader and 12 in Rust: a vec3 aligns to 16 bytes, so add 4 \
         bytes after `position`."
    );
    assert_says(
        mismatch::<Vec3>(&binding("", "array<vec3f>")),
        &["Tensor<Vec3> has 12", "Add 4 bytes"],
    );
}

#[test]
fn members_are_compared_by_offset_type_and_name() {
    let boids = binding(BOID, "array<Boid>");
    assert!(fits::<Padded>(&boids) && fits::<[Vec3A; 2]>(&boids) && fits::<Short>(&boids));
    assert_says(
        mismatch::<Swapped>(&boids),
        &["`position` is at offset 0 in the shader and 16 in Rust"],
    );
    let massive = binding("struct B { position: vec4f, velocity: vec3f, mass: f32 }", "array<B>");
    assert_says(mismatch::<Short>(&massive), &["offset 28", "f32 (`mass`)", "u32 (`id`)"]);
    let nested = binding(&format!("{BOID} struct F {{ leaders: array<Boid, 2> }}"), "array<F>");
    assert_says(mismatch::<Flock>(&nested), &["`position`"]);
}

#[test]
fn numbers_fit_dense_runs_of_themselves_but_never_padding() {
    let (floats, vec4s, triples) =
        (binding("", "array<f32>"), binding("", "array<vec4f>"), binding("", "array<vec3f>"));
    assert!(
        fits::<Vec2>(&floats)
            && fits::<Boid>(&floats)
            && fits::<Mat4>(&floats)
            && !fits::<Vec3A>(&floats)
    );
    assert!(
        fits::<f32>(&vec4s)
            && fits::<LinearRgba>(&vec4s)
            && fits::<Quat>(&vec4s)
            && !fits::<Vec2>(&vec4s)
    );
    assert!(fits::<Vec4>(&triples) && fits::<Vec3A>(&triples) && !fits::<f32>(&triples));
    assert!(
        fits::<u32>(&binding("", "array<u32, 4>")) && fits::<UVec4>(&binding("", "array<u32, 4>"))
    );
    let matrices = binding("", "array<mat3x3f>");
    assert!(fits::<Mat3A>(&matrices) && !fits::<Mat3>(&matrices));
    assert_says(mismatch::<u32>(&floats), &["array<f32>", "Tensor<u32>"]);
    assert_says(mismatch::<f64>(&floats), &["array<f32>", "Tensor<f64>"]);
}

#[test]
fn a_header_takes_the_element_or_the_whole_block() {
    let list = binding("struct L { count: u32, items: array<f32> }", "L");
    assert_eq!((list.min_bytes(), list.layout().unwrap().to_string()), (4, "f32".into()));
    assert!(
        fits::<f32>(&list) && fits::<List>(&list) && !fits::<u32>(&list) && !fits::<Padded>(&list)
    );
}

#[test]
fn a_fixed_block_takes_a_struct_that_covers_it() {
    let boid = binding(BOID, "Boid");
    assert_eq!(boid.min_bytes(), 28);
    assert!(fits::<Padded>(&boid) && fits::<Short>(&boid));
    assert!(!fits::<Vec4>(&boid) && !fits::<f32>(&boid) && !fits::<Mat4>(&boid));
}

#[test]
fn an_opaque_type_is_checked_by_stride() {
    #[derive(Clone, Copy, Pod, Zeroable)]
    #[repr(C)]
    struct Blob([u8; 32]);
    impl Element for Blob {}
    assert!(fits::<Blob>(&binding(BOID, "array<Boid>")));
    assert_says(
        mismatch::<Blob>(&binding("", "array<vec4f>")),
        &["16 bytes", "Tensor<Blob> has 32"],
    );
}

#[test]
fn tuple_and_generic_structs_derive() {
    #[derive(Clone, Copy, Element)]
    #[repr(C)]
    struct Span(u32, u32);
    #[derive(Clone, Copy, Element)]
    #[repr(transparent)]
    struct Wrapper<T>(T);
    #[derive(Clone, Copy, Element)]
    #[repr(C, packed)]
    struct Tagged<T: Copy>(u8, T);
    assert_eq!(bytemuck::cast::<_, [u32; 2]>(Span(3, 4)), [3, 4]);
    assert_eq!(Tagged::<u32>::layout().size(), 5);
    assert_eq!(Span::layout().scalars(), Some((Scalar::U32, 2)));
    assert_eq!(Wrapper::<Vec3>::layout().scalars(), Some((Scalar::F32, 3)));
    assert_eq!(Wrapper::<[i16; 5]>::layout().scalars(), Some((Scalar::I16, 5)));
    assert_eq!((List::layout().scalars(), List::layout().size()), (None, 24));
    assert_eq!(<[Vec2; 3]>::layout().to_string(), "[Vec2; 3]");
}
