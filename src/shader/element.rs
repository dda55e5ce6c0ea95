//! The Rust types that a shader can read.

use std::any::type_name;

use bevy::{color::LinearRgba, math as m};
use bytemuck::Pod;

use super::layout::{Layout, Scalar, Shape};

/// A type that can be a tensor's element or a push constant.
///
/// Numbers, arrays, and Bevy's vectors, quaternions, matrices and `LinearRgba` are elements. Derive
/// it for a struct, and each field is checked against the shader's when the tensor is bound:
///
/// ```
/// use bevy::math::Vec3;
/// use bevy_kompute::Element;
///
/// #[derive(Clone, Copy, Element)]
/// #[repr(C)]
/// struct Boid {
///     position: Vec3,
///     mass: f32,
/// }
///
/// assert_eq!(Boid::layout().size(), 16);
/// ```
///
/// The derive makes the struct bytemuck's [`Pod`] too. A `Pod` type with an empty
/// `impl Element for T {}` is checked by its size alone.
///
/// The bytes of a gap between fields are undefined, so a struct with one does not compile:
///
/// ```compile_fail,E0080
/// #[derive(Clone, Copy, bevy_kompute::Element)]
/// #[repr(C)]
/// struct Tagged(u8, u32);
/// ```
///
/// Nor does a struct that could have a gap, or that has a field with invalid bit patterns:
///
/// ```compile_fail
/// #[derive(Clone, Copy, bevy_kompute::Element)]
/// #[repr(C)]
/// struct Tagged<T>(u8, T);
/// ```
///
/// ```compile_fail,E0277
/// #[derive(Clone, Copy, bevy_kompute::Element)]
/// #[repr(C)]
/// struct Tagged(u8, bool);
/// ```
#[diagnostic::on_unimplemented(
    note = "add `#[derive(Clone, Copy, Element)]` and `#[repr(C)]` to a struct",
    note = "shaders cannot share `bool` or `usize`: use `u32`"
)]
#[doc(alias = "ShaderType")]
pub trait Element: Pod + Send + Sync {
    /// This type's size, and the types and offsets of its scalars.
    fn layout() -> Layout {
        named::<Self>(Shape::Opaque)
    }
}

fn named<T>(shape: Shape) -> Layout {
    Layout { size: size_of::<T>(), name: Some(type_name::<T>()), shape }
}

impl<T: Element, const N: usize> Element for [T; N] {
    fn layout() -> Layout {
        Layout { name: Some(type_name::<Self>()), ..Layout::array(T::layout(), Some(N)) }
    }
}

macro_rules! scalars {
    ($($ty:ty: $scalar:ident),*) => {$(
        impl Element for $ty {
            fn layout() -> Layout {
                Scalar::$scalar.into()
            }
        }
    )*};
}

scalars!(u8: U8, u16: U16, u32: U32, u64: U64, i8: I8, i16: I16, i32: I32, i64: I64);
scalars!(half::f16: F16, f32: F32, f64: F64);

macro_rules! vectors {
    ($scalar:ident: $($ty:ty = $len:literal),*) => {$(
        impl Element for $ty {
            fn layout() -> Layout {
                named::<Self>(Shape::Vector(Scalar::$scalar, $len))
            }
        }
    )*};
}

vectors!(F32: m::Vec2 = 2, m::Vec3 = 3, m::Vec4 = 4, m::Quat = 4, LinearRgba = 4);
vectors!(F64: m::DVec2 = 2, m::DVec3 = 3, m::DVec4 = 4, m::DQuat = 4);
vectors!(U8: m::U8Vec2 = 2, m::U8Vec3 = 3, m::U8Vec4 = 4);
vectors!(U16: m::U16Vec2 = 2, m::U16Vec3 = 3, m::U16Vec4 = 4);
vectors!(U32: m::UVec2 = 2, m::UVec3 = 3, m::UVec4 = 4);
vectors!(U64: m::U64Vec2 = 2, m::U64Vec3 = 3, m::U64Vec4 = 4);
vectors!(I8: m::I8Vec2 = 2, m::I8Vec3 = 3, m::I8Vec4 = 4);
vectors!(I16: m::I16Vec2 = 2, m::I16Vec3 = 3, m::I16Vec4 = 4);
vectors!(I32: m::IVec2 = 2, m::IVec3 = 3, m::IVec4 = 4);
vectors!(I64: m::I64Vec2 = 2, m::I64Vec3 = 3, m::I64Vec4 = 4);

macro_rules! matrices {
    ($scalar:ident: $($ty:ty = $side:literal),*) => {$(
        impl Element for $ty {
            fn layout() -> Layout {
                let (scalar, stride) = (Scalar::$scalar, size_of::<Self>() / $side);
                named::<Self>(Shape::Matrix { scalar, columns: $side, rows: $side, stride })
            }
        }
    )*};
}

matrices!(F32: m::Mat2 = 2, m::Mat3 = 3, m::Mat4 = 4);
matrices!(F64: m::DMat2 = 2, m::DMat3 = 3, m::DMat4 = 4);

// Where glam has no SIMD type for them, they have padding, and so are not `Pod`.
#[cfg(any(target_feature = "sse2", target_arch = "aarch64", target_feature = "simd128"))]
const _: () = {
    vectors!(F32: m::Vec3A = 3);
    matrices!(F32: m::Mat3A = 3);
};
