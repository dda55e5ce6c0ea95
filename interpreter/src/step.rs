//! What the debugger shows.

use std::fmt;

use crate::{
    Argument, Invocation, Place,
    code::{Code, Location, Path, PathSegment, Slot, Symbol, TracePoint},
    scalar::{Bits, ScalarType},
    shape::Shape,
};

/// A value in a shader.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A `bool`.
    Bool(bool),
    /// A `u32`.
    U32(u32),
    /// An `i32`.
    I32(i32),
    /// A `u64`.
    U64(u64),
    /// An `i64`.
    I64(i64),
    /// An `f32` or an `f16`.
    F32(f32),
    /// An `f64`.
    F64(f64),
    /// A vector, an array, or a matrix's columns.
    List(Vec<Value>),
    /// A struct's members, with their names.
    Struct(Vec<(String, Value)>),
}

impl Value {
    pub(crate) fn scalar(kind: ScalarType, bits: u64) -> Self {
        match kind {
            ScalarType::Bool => Self::Bool(Bits::of(bits)),
            ScalarType::U32 => Self::U32(Bits::of(bits)),
            ScalarType::I32 => Self::I32(Bits::of(bits)),
            ScalarType::U64 => Self::U64(bits),
            ScalarType::I64 => Self::I64(Bits::of(bits)),
            ScalarType::F16 | ScalarType::F32 => Self::F32(Bits::of(bits)),
            ScalarType::F64 => Self::F64(Bits::of(bits)),
        }
    }

    /// `next` gives each scalar in turn, and is told its offset in bytes. A runtime array reaches
    /// to the end of `bytes`.
    fn read(
        shape: &Shape,
        bytes: (usize, usize),
        next: &mut dyn FnMut(ScalarType, usize) -> u64,
    ) -> Self {
        let (at, end) = bytes;
        match shape {
            Shape::Scalar(kind) => Self::scalar(*kind, next(*kind, at)),
            Shape::List { item, len, stride, .. } => {
                let stride = *stride as usize;
                let len = len.map_or(end.saturating_sub(at) / stride, |len| len as usize);
                Self::List(
                    (0..len).map(|i| Self::read(item, (at + i * stride, end), next)).collect(),
                )
            }
            Shape::Struct { members, .. } => Self::Struct(
                (members.iter())
                    .map(|it| {
                        (
                            it.name.clone(),
                            Self::read(&it.shape, (at + it.offset as usize, end), next),
                        )
                    })
                    .collect(),
            ),
            Shape::Handle | Shape::Unsupported(_) => Self::List(Vec::new()),
        }
    }
}

/// Shows at most 16 elements of a list.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 16;
        match self {
            Self::Bool(value) => value.fmt(f),
            Self::U32(value) => value.fmt(f),
            Self::I32(value) => value.fmt(f),
            Self::U64(value) => value.fmt(f),
            Self::I64(value) => value.fmt(f),
            Self::F32(value) => write!(f, "{value:?}"),
            Self::F64(value) => write!(f, "{value:?}"),
            Self::List(items) => {
                let mut shown: Vec<_> = items.iter().take(SHOWN).map(Self::to_string).collect();
                shown.extend(
                    (items.len() > SHOWN).then(|| format!("and {} more", items.len() - SHOWN)),
                );
                write!(f, "({})", shown.join(", "))
            }
            Self::Struct(members) => {
                let shown: Vec<_> =
                    members.iter().map(|(name, it)| format!("{name}: {it}")).collect();
                write!(f, "{{ {} }}", shown.join(", "))
            }
        }
    }
}

/// Writes a path such as `flock[3].speed`, with the indices that `lane` has in `registers`.
pub(crate) fn format_path(path: &Path, registers: &[u64], lane: u32) -> String {
    let format = |segment: &PathSegment| match *segment {
        PathSegment::Text(ref text) => text.clone(),
        PathSegment::Index(slot, kind) => {
            format!("[{}]", Value::scalar(kind, registers[(slot + lane) as usize]))
        }
    };
    path.iter().map(format).collect()
}

/// An invocation that has just run a line, or is about to take the branch on it.
pub struct Step<'a> {
    pub(crate) code: &'a Code,
    pub(crate) registers: &'a [u64],
    pub(crate) shared: &'a [u64],
    pub(crate) memories: &'a [&'a mut [u8]],
    pub(crate) arguments: &'a [Argument],
    pub(crate) invocation: Invocation,
    pub(crate) trace_point: &'a TracePoint,
    pub(crate) lane: u32,
}

impl Step<'_> {
    /// The line.
    pub fn place(&self) -> &Place {
        &self.trace_point.place
    }

    /// The invocation.
    pub fn invocation(&self) -> Invocation {
        self.invocation
    }

    /// What the line has set, such as `values[3]`, with the new values. A branch's `condition`, a
    /// switch's `selector` and a function's `result` count too.
    pub fn changes(&self) -> Vec<(String, Value)> {
        (self.trace_point.changes.iter())
            .map(|(path, shape, slots)| {
                (format_path(path, self.registers, self.lane), self.in_registers(shape, slots))
            })
            .collect()
    }

    /// The names that [`get`](Self::get) knows here, in alphabetical order.
    pub fn names(&self) -> Vec<&str> {
        let mut names: Vec<_> = self.scope().map(|known| known.name.as_str()).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The value of a `let`, a `var`, an argument, a buffer, or the push constants.
    pub fn get(&self, name: &str) -> Option<Value> {
        let Symbol { shape, location, .. } = self.scope().rfind(|known| known.name == name)?;
        Some(match *location {
            Location::Registers(ref slots) => self.in_registers(shape, slots),
            Location::Shared(first) => {
                let mut scalars = self.shared[first..].iter().copied();
                Value::read(shape, (0, 0), &mut |_, _| scalars.next().unwrap_or(0))
            }
            Location::Buffer(resource) => {
                let bytes = self.arguments[resource].bytes(self.memories);
                Value::read(shape, (0, bytes.len()), &mut |kind, at| kind.read(bytes, at))
            }
        })
    }

    fn scope(&self) -> impl DoubleEndedIterator<Item = &Symbol> {
        self.trace_point.scope.iter().map(|&index| &self.code.symbols[index])
    }

    fn in_registers(&self, shape: &Shape, slots: &[Slot]) -> Value {
        let mut scalars = slots.iter().map(|&slot| self.registers[(slot + self.lane) as usize]);
        Value::read(shape, (0, 0), &mut |_, _| scalars.next().unwrap_or(0))
    }
}

/// Shows the place, the code and the changes, on one line.
impl fmt::Display for Step<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} | {}", self.place(), self.place().code())?;
        for (index, (name, value)) in self.changes().into_iter().enumerate() {
            write!(f, "{}{name} = {value}", if index == 0 { "  // " } else { ", " })?;
        }
        Ok(())
    }
}

impl fmt::Debug for Step<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Step({}, {self})", self.invocation())
    }
}
