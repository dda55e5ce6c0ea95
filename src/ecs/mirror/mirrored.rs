//! How a component becomes a row, and a row a component.

use bevy::{ecs::component::Mutable, prelude::*};

use crate::shader::Element;

/// A conversion between a component and a tensor's element.
///
/// A component that is an [`Element`] has it, and so has [`Transform`]. Implement it on any other
/// component of yours, or, for another crate's component, on the row.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::Mirrored;
/// #[derive(Component)]
/// struct Torch {
///     name: String,
///     fuel: f32,
/// }
///
/// impl Mirrored for Torch {
///     type Component = Self;
///     type Row = f32;
///
///     fn to_row(torch: &Self) -> f32 {
///         torch.fuel
///     }
///
///     fn apply_row(torch: &mut Self, fuel: f32) {
///         torch.fuel = fuel;
///     }
/// }
/// ```
pub trait Mirrored: 'static {
    /// What entities have.
    type Component: Component<Mutability = Mutable>;
    /// What kernels see.
    type Row: Element;

    /// The component's row.
    fn to_row(component: &Self::Component) -> Self::Row;

    /// Writes a result to the component. It is called only for a row that differs.
    fn apply_row(component: &mut Self::Component, row: Self::Row);
}

impl<C: Element + Component<Mutability = Mutable>> Mirrored for C {
    type Component = C;
    type Row = C;

    fn to_row(component: &C) -> C {
        *component
    }

    fn apply_row(component: &mut C, row: C) {
        *component = row;
    }
}

/// A [`Transform`] as kernels see it.
///
/// After `Source::declare::<TransformRow>()`, a shader imports it as `rust::TransformRow`, with
/// `translation: vec3f`, `rotation: vec4f` and `scale: vec3f`.
#[derive(Clone, Copy, Debug, PartialEq, Element)]
#[repr(C)]
pub struct TransformRow {
    translation: Vec3,
    _pad0: u32,
    rotation: Quat,
    scale: Vec3,
    _pad1: u32,
}

impl From<Transform> for TransformRow {
    #[inline]
    fn from(Transform { translation, rotation, scale }: Transform) -> Self {
        Self { translation, _pad0: 0, rotation, scale, _pad1: 0 }
    }
}

impl From<TransformRow> for Transform {
    #[inline]
    fn from(TransformRow { translation, rotation, scale, .. }: TransformRow) -> Self {
        Self { translation, rotation, scale }
    }
}

impl Mirrored for Transform {
    type Component = Self;
    type Row = TransformRow;

    #[inline]
    fn to_row(transform: &Self) -> TransformRow {
        (*transform).into()
    }

    #[inline]
    fn apply_row(transform: &mut Self, row: TransformRow) {
        *transform = row.into();
    }
}
