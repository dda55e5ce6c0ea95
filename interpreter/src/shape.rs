//! Types, seen as trees of scalars.

use std::sync::Arc;

use naga::{
    ArraySize, Module, TypeInner,
    proc::{Alignment, IndexableLength},
};

use crate::scalar::ScalarType;

pub(crate) enum Shape {
    Scalar(ScalarType),
    /// A vector, a matrix's columns, or an array. A runtime array has no length.
    List {
        item: Arc<Shape>,
        len: Option<u32>,
        stride: u32,
        count: u64,
    },
    Struct {
        members: Vec<Member>,
        count: u64,
    },
    /// A pointer, an image or a sampler, which takes one register.
    Handle,
    /// A type that the interpreter does not support, with its name for the error.
    Unsupported(&'static str),
}

pub(crate) struct Member {
    pub name: String,
    /// In bytes.
    pub offset: u32,
    /// How many scalars come before it in the struct.
    pub first: u64,
    pub shape: Arc<Shape>,
}

impl Shape {
    /// The shape of each of a module's types.
    pub fn all(module: &Module) -> Vec<Arc<Self>> {
        let mut shapes = Vec::new();
        for (_, ty) in module.types.iter() {
            let mut inner = ty.inner.clone();
            // An array that is sized by an override still refers to it, even after overrides are
            // applied.
            if let TypeInner::Array { size, .. } = &mut inner
                && let Ok(IndexableLength::Known(len)) = size.resolve(module.to_ctx())
                && let Ok(len) = len.try_into()
            {
                *size = ArraySize::Constant(len);
            }
            shapes.push(Self::of(&inner, &shapes));
        }
        shapes
    }

    /// `known` has the shapes of the types that `inner` refers to.
    pub fn of(inner: &TypeInner, known: &[Arc<Self>]) -> Arc<Self> {
        let list = |item: Arc<Self>, len: Option<u32>, stride| {
            let count = item.count().saturating_mul(len.unwrap_or(0).into());
            Arc::new(Self::List { item, len, stride, count })
        };
        Arc::new(match *inner {
            TypeInner::Scalar(scalar) | TypeInner::Atomic(scalar) => ScalarType::of(scalar)
                .map_or(Self::Unsupported("an 8-bit or 16-bit integer"), Self::Scalar),
            TypeInner::Vector { size, scalar } => {
                let item = Self::of(&TypeInner::Scalar(scalar), known);
                return list(item, Some(size.into()), scalar.width.into());
            }
            TypeInner::Matrix { columns, rows, scalar } => {
                let column = Self::of(&TypeInner::Vector { size: rows, scalar }, known);
                let stride = Alignment::from(rows) * u32::from(scalar.width);
                return list(column, Some(columns.into()), stride);
            }
            TypeInner::Array { base, size, stride } => {
                let len = if let ArraySize::Constant(len) = size { Some(len.get()) } else { None };
                return list(known[base.index()].clone(), len, stride);
            }
            TypeInner::Struct { ref members, .. } => {
                let mut count = 0_u64;
                let member = |member: &naga::StructMember| {
                    let (shape, first) = (known[member.ty.index()].clone(), count);
                    count = count.saturating_add(shape.count());
                    let name = member.name.clone().unwrap_or_default();
                    Member { name, offset: member.offset, first, shape }
                };
                Self::Struct { members: members.iter().map(member).collect(), count }
            }
            TypeInner::Pointer { .. }
            | TypeInner::ValuePointer { .. }
            | TypeInner::Image { .. }
            | TypeInner::Sampler { .. } => Self::Handle,
            TypeInner::CooperativeMatrix { .. } => Self::Unsupported("a cooperative matrix"),
            TypeInner::BindingArray { .. } => Self::Unsupported("a binding array"),
            TypeInner::AccelerationStructure { .. } | TypeInner::RayQuery { .. } => {
                Self::Unsupported("a ray query")
            }
        })
    }

    /// How many registers a value takes.
    pub fn count(&self) -> u64 {
        match *self {
            Self::List { count, .. } | Self::Struct { count, .. } => count,
            _ => 1,
        }
    }

    /// The kind of a scalar, or of all those in a list.
    pub fn kind(&self) -> Option<ScalarType> {
        match self {
            Self::Scalar(kind) => Some(*kind),
            Self::List { item, .. } => item.kind(),
            _ => None,
        }
    }

    /// Adds each scalar with its offset in bytes, for a value at `offset`.
    pub fn flatten(&self, offset: u32, parts: &mut Vec<(u32, ScalarType)>) {
        match self {
            Self::Scalar(kind) => parts.push((offset, *kind)),
            Self::List { item, len, stride, .. } => {
                (0..len.unwrap_or(0))
                    .for_each(|index| item.flatten(offset + index * stride, parts));
            }
            Self::Struct { members, .. } => {
                members
                    .iter()
                    .for_each(|member| member.shape.flatten(offset + member.offset, parts));
            }
            Self::Handle | Self::Unsupported(_) => {}
        }
    }

    /// The offset and the stride of the runtime array that it is, or ends with.
    pub fn runtime_array(&self) -> Option<(usize, usize)> {
        match self {
            Self::List { len: None, stride, .. } => Some((0, *stride as usize)),
            Self::Struct { members, .. } => {
                let last = members.last()?;
                last.shape.runtime_array().map(|(at, stride)| (at + last.offset as usize, stride))
            }
            _ => None,
        }
    }
}
