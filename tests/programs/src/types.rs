//! The types that the three languages share. A value is a flat list of 32-bit words.

use std::rc::Rc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scalar {
    I32,
    U32,
    F32,
    Bool,
}

impl Scalar {
    /// The number that `word` stands for.
    pub fn number(self, word: u32) -> f64 {
        match self {
            Self::I32 => word.cast_signed().into(),
            Self::U32 | Self::Bool => word.into(),
            Self::F32 => f32::from_bits(word).into(),
        }
    }

    /// The word for `number`. An integer is truncated, and wraps.
    pub fn word(self, number: f64) -> u32 {
        match self {
            Self::I32 | Self::U32 => number as i64 as u32,
            Self::F32 => (number as f32).to_bits(),
            Self::Bool => (number != 0.0).into(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    Scalar(Scalar),
    Vector(Scalar, usize),
    /// Columns and rows of `f32`. HLSL calls the same vectors rows, and so multiplies in reverse.
    Matrix(usize, usize),
    Array(Rc<Type>, usize),
    Struct(Rc<Struct>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Struct {
    pub id: usize,
    pub members: Vec<Member>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub ty: Type,
    /// WGSL's `@align`.
    pub align: Option<usize>,
    /// WGSL's `@size`.
    pub size: Option<usize>,
}

impl Type {
    pub const I32: Self = Self::Scalar(Scalar::I32);
    pub const U32: Self = Self::Scalar(Scalar::U32);
    pub const F32: Self = Self::Scalar(Scalar::F32);
    pub const BOOL: Self = Self::Scalar(Scalar::Bool);

    /// A vector, or a scalar if `len` is 1.
    pub fn vector(scalar: Scalar, len: usize) -> Self {
        if len == 1 { Self::Scalar(scalar) } else { Self::Vector(scalar, len) }
    }

    /// The types of the components, columns, elements or members.
    pub fn parts(&self) -> Vec<Self> {
        match self {
            Self::Scalar(_) => Vec::new(),
            &Self::Vector(scalar, len) => vec![Self::Scalar(scalar); len],
            &Self::Matrix(columns, rows) => vec![Self::Vector(Scalar::F32, rows); columns],
            Self::Array(element, len) => vec![(**element).clone(); *len],
            Self::Struct(declared) => declared.members.iter().map(|m| m.ty.clone()).collect(),
        }
    }

    /// The type of each word.
    pub fn scalars(&self) -> Vec<Scalar> {
        match self {
            &Self::Scalar(scalar) => vec![scalar],
            _ => self.parts().iter().flat_map(Self::scalars).collect(),
        }
    }

    /// The type of the first word, which is that of all in a vector or a matrix.
    pub fn scalar(&self) -> Scalar {
        match self {
            &Self::Scalar(scalar) | &Self::Vector(scalar, _) => scalar,
            Self::Matrix(..) => Scalar::F32,
            Self::Array(element, _) => element.scalar(),
            Self::Struct(declared) => declared.members[0].ty.scalar(),
        }
    }

    pub fn words(&self) -> usize {
        match self {
            Self::Scalar(_) => 1,
            Self::Vector(_, len) => *len,
            Self::Matrix(columns, rows) => columns * rows,
            Self::Array(element, len) => element.words() * len,
            Self::Struct(declared) => declared.members.iter().map(|m| m.ty.words()).sum(),
        }
    }

    pub fn is_aggregate(&self) -> bool {
        matches!(self, Self::Array(..) | Self::Struct(_))
    }

    /// Adds the structs in this type that `found` lacks, the innermost first.
    pub fn collect_structs(&self, found: &mut Vec<Rc<Struct>>) {
        match self {
            Self::Array(element, _) => element.collect_structs(found),
            Self::Struct(declared) if !found.contains(declared) => {
                declared.members.iter().for_each(|member| member.ty.collect_structs(found));
                found.push(declared.clone());
            }
            _ => {}
        }
    }

    /// Removes a member from the struct `id`, wherever that is in this type.
    pub fn remove_member(&mut self, id: usize, index: usize) {
        match self {
            Self::Array(element, _) => Rc::make_mut(element).remove_member(id, index),
            Self::Struct(declared) => {
                let declared = Rc::make_mut(declared);
                if declared.id == id {
                    declared.members.remove(index);
                }
                declared.members.iter_mut().for_each(|member| member.ty.remove_member(id, index));
            }
            _ => {}
        }
    }
}
