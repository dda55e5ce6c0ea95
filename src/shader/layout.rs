//! The memory layout of a type, described in the same terms for Rust and for shaders.

use std::{fmt, sync::Arc};

/// A number type that shaders and Rust share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scalar {
    /// `u8`.
    U8,
    /// `u16`.
    U16,
    /// `u32`.
    U32,
    /// `u64`.
    U64,
    /// `i8`.
    I8,
    /// `i16`.
    I16,
    /// `i32`.
    I32,
    /// `i64`.
    I64,
    /// `f16`.
    F16,
    /// `f32`.
    F32,
    /// `f64`.
    F64,
}

impl Scalar {
    /// The size in bytes.
    pub const fn size(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }

    pub(crate) const fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::F32 | Self::F64)
    }

    pub(crate) const fn is_signed_integer(self) -> bool {
        matches!(self, Self::I8 | Self::I16 | Self::I32 | Self::I64)
    }

    /// What shaders align a vector of `len` of these to.
    pub(super) const fn vector_alignment(self, len: usize) -> usize {
        self.size() * len.next_power_of_two()
    }
}

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let signed = if self.is_signed_integer() { 'i' } else { 'u' };
        write!(f, "{}{}", if self.is_float() { 'f' } else { signed }, self.size() * 8)
    }
}

/// The size of a type, and the types and offsets of its scalars.
///
/// [`Element::layout`](super::Element::layout) gives a Rust type's, and
/// [`Binding::layout`](super::Binding::layout) a shader's. It displays as a short type name, such
/// as `f32` or `Boid`, and is cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    pub(super) size: usize,
    /// Rust's name for the type, where the shape does not give it.
    pub(super) name: Option<&'static str>,
    pub(super) shape: Shape,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    Opaque,
    Scalar(Scalar),
    Vector(Scalar, usize),
    /// `columns` vectors of `rows` numbers, `stride` bytes apart.
    Matrix {
        scalar: Scalar,
        columns: usize,
        rows: usize,
        stride: usize,
    },
    /// The element's size is the stride. A runtime array has no length.
    Array {
        element: Arc<Layout>,
        len: Option<usize>,
    },
    Struct(Arc<Struct>),
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Struct {
    pub name: String,
    /// In order of offset.
    pub members: Vec<Member>,
    /// The type of every member, if they have one and leave no gaps.
    dense: Option<(Scalar, usize)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Member {
    pub name: String,
    pub offset: usize,
    pub layout: Layout,
}

impl Member {
    /// Whether the member is there only to take up room.
    pub fn is_padding(&self) -> bool {
        self.name.starts_with("_pad")
    }
}

impl Layout {
    /// The size in bytes. For an array's element, it is the array's stride.
    pub fn size(&self) -> usize {
        self.size
    }

    /// The type and count of the numbers, if all have one type and there is no padding.
    pub fn scalars(&self) -> Option<(Scalar, usize)> {
        let (scalar, count) = match &self.shape {
            Shape::Opaque => return None,
            &Shape::Scalar(scalar) => (scalar, 1),
            &Shape::Vector(scalar, len) => (scalar, len),
            &Shape::Matrix { scalar, columns, rows, .. } => (scalar, columns * rows),
            Shape::Array { element, len } => {
                let (scalar, count) = element.scalars()?;
                (scalar, count * (*len)?)
            }
            Shape::Struct(fields) => fields.dense?,
        };
        (scalar.size() * count == self.size).then_some((scalar, count))
    }

    /// What `#[derive(Element)]` calls, with each field's name, offset and layout.
    #[doc(hidden)]
    pub fn of_struct<T>(name: &str, fields: &[(&str, usize, Layout)]) -> Self {
        let members = fields.iter().map(|(name, offset, layout)| Member {
            name: (*name).into(),
            offset: *offset,
            layout: layout.clone(),
        });
        Self::structure(name.into(), size_of::<T>(), members.collect())
    }

    pub(super) const fn new(size: usize, shape: Shape) -> Self {
        Self { size, name: None, shape }
    }

    pub(super) fn array(element: Layout, len: Option<usize>) -> Self {
        let size = element.size * len.unwrap_or(0);
        Self::new(size, Shape::Array { element: Arc::new(element), len })
    }

    pub(super) fn structure(name: String, size: usize, mut members: Vec<Member>) -> Self {
        members.sort_by_key(|member| member.offset);
        let first = members.first().and_then(|member| member.layout.scalars());
        let dense = first.and_then(|(scalar, _)| {
            let count = members.iter().try_fold(0, |count, member| {
                let (own, more) = member.layout.scalars()?;
                (own == scalar && member.offset == count * scalar.size()).then_some(count + more)
            });
            Some((scalar, count?))
        });
        Self::new(size, Shape::Struct(Arc::new(Struct { name, members, dense })))
    }

    /// A struct's members. Other types have none.
    pub(super) fn members(&self) -> &[Member] {
        match &self.shape {
            Shape::Struct(fields) => &fields.members,
            _ => &[],
        }
    }

    /// What shaders align this type to in a storage buffer.
    pub(super) fn alignment(&self) -> usize {
        match &self.shape {
            Shape::Opaque => 1,
            Shape::Scalar(scalar) => scalar.size(),
            Shape::Vector(scalar, len) | Shape::Matrix { scalar, rows: len, .. } => {
                scalar.vector_alignment(*len)
            }
            Shape::Array { element, .. } => element.alignment(),
            Shape::Struct(fields) => {
                fields.members.iter().map(|member| member.layout.alignment()).max().unwrap_or(1)
            }
        }
    }
}

impl From<Scalar> for Layout {
    fn from(scalar: Scalar) -> Self {
        Self::new(scalar.size(), Shape::Scalar(scalar))
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(name) = self.name {
            return bevy::utils::prelude::ShortName(name).fmt(f);
        }
        match &self.shape {
            Shape::Opaque => write!(f, "{} bytes", self.size),
            Shape::Scalar(scalar) => scalar.fmt(f),
            Shape::Vector(scalar, len) => write!(f, "vec{len}<{scalar}>"),
            Shape::Matrix { scalar, columns, rows, .. } => {
                write!(f, "mat{columns}x{rows}<{scalar}>")
            }
            Shape::Array { element, len: Some(len) } => write!(f, "array<{element}, {len}>"),
            Shape::Array { element, len: None } => write!(f, "array<{element}>"),
            Shape::Struct(fields) if fields.name.is_empty() => f.write_str("a struct"),
            Shape::Struct(fields) => f.write_str(&fields.name),
        }
    }
}
