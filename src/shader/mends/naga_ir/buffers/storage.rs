//! Declares a buffer as a struct of parts that naga can lay out, each at its true offset.

use naga::{
    Handle, Span, StructMember, Type, TypeInner, UniqueArena, VectorSize,
    proc::{GlobalCtx, Layouter},
};

use crate::shader::ir::Placement;

/// How a value is kept in the struct that stands for its buffer, or for an element of an array.
pub(super) struct Stored {
    /// The value's own type.
    pub ty: Handle<Type>,
    pub form: Form,
}

pub(super) enum Form {
    /// As the member at this offset.
    Whole(u32),
    /// As its own members, columns or components.
    Split(Vec<Stored>),
    /// As the member at this offset, which is an array of structs that each keep an element.
    Elements(u32, Box<Stored>),
}

pub(super) struct Declarer<'a> {
    pub module: &'a mut naga::Module,
    pub layouter: Layouter,
    /// naga's writers cannot keep a matrix of two rows in a uniform buffer.
    pub is_uniform: bool,
}

/// The members so far, and a number of which the struct's own offset is a multiple.
struct Members(Vec<StructMember>, u32);

/// The placement that naga gives a type, in which only the matrices of two rows are amiss.
pub(super) fn natural(types: &UniqueArena<Type>, ty: Handle<Type>) -> Placement {
    match types[ty].inner {
        TypeInner::Matrix { rows, scalar, .. } => Placement::Matrix {
            stride: u32::from(rows).next_power_of_two() * u32::from(scalar.width),
            is_row_major: false,
        },
        TypeInner::Array { base, stride, .. } => {
            Placement::Array { stride, element: natural(types, base).into() }
        }
        TypeInner::Struct { ref members, .. } => {
            Placement::Struct(members.iter().map(|it| (it.offset, natural(types, it.ty))).collect())
        }
        _ => Placement::Numbers,
    }
}

impl Declarer<'_> {
    /// The buffer's new type, and how its value is kept there, unless naga can keep it as it is.
    pub fn declare(
        &mut self,
        ty: Handle<Type>,
        placement: &Placement,
    ) -> Option<(Handle<Type>, Stored)> {
        if self.fits(ty, placement) {
            return None;
        }
        let mut members = Members(Vec::new(), 0);
        let stored = self.store(&mut members, ty, placement, 0, "");
        Some((self.structure(self.module.types[ty].name.clone(), members.0, None), stored))
    }

    fn add(&mut self, name: Option<String>, inner: TypeInner) -> Handle<Type> {
        self.module.types.insert(Type { name, inner }, Span::UNDEFINED)
    }

    /// A type that has no layout is left for the validator to refuse.
    fn alignment(&mut self, ty: Handle<Type>) -> u32 {
        let context: GlobalCtx = self.module.to_ctx();
        self.layouter.update(context).map_or(1, |()| self.layouter[ty].alignment * 1)
    }

    fn structure(
        &mut self,
        name: Option<String>,
        mut members: Vec<StructMember>,
        span: Option<u32>,
    ) -> Handle<Type> {
        members.sort_by_key(|member| member.offset);
        let alignment = members.iter().map(|member| self.alignment(member.ty)).max().unwrap_or(1);
        let size = |ty: Handle<Type>| self.module.types[ty].inner.size(self.module.to_ctx());
        let end = members.last().map_or(0, |last| last.offset.saturating_add(size(last.ty)));
        let span = span.or(end.checked_next_multiple_of(alignment)).unwrap_or(end);
        self.add(name, TypeInner::Struct { members, span })
    }

    fn fits(&self, ty: Handle<Type>, placement: &Placement) -> bool {
        match (&self.module.types[ty].inner, placement) {
            (TypeInner::Matrix { rows: VectorSize::Bi, .. }, _) if self.is_uniform => false,
            (&TypeInner::Array { base, stride: own, .. }, Placement::Array { stride, element }) => {
                own == *stride && self.fits(base, element)
            }
            (TypeInner::Struct { members, .. }, Placement::Struct(placed)) => (members
                .iter()
                .zip(placed))
            .all(|(it, (offset, placement))| it.offset == *offset && self.fits(it.ty, placement)),
            _ => natural(&self.module.types, ty) == *placement,
        }
    }

    fn store(
        &mut self,
        members: &mut Members,
        ty: Handle<Type>,
        placement: &Placement,
        offset: u32,
        name: &str,
    ) -> Stored {
        let keep = |members: &mut Members, ty| {
            let name = Some(name.to_owned()).filter(|name| !name.is_empty());
            members.0.push(StructMember { name, ty, binding: None, offset });
        };
        let within =
            |part: &str| if name.is_empty() { part.into() } else { format!("{name}_{part}") };
        let is_aligned = (offset | members.1).is_multiple_of(self.alignment(ty));
        let is_whole = is_aligned && self.fits(ty, placement);
        let form = match (self.module.types[ty].inner.clone(), placement) {
            (TypeInner::Struct { members: own, .. }, Placement::Struct(placed)) if !is_whole => {
                let parts = own.iter().zip(placed).map(|(member, (at, placement))| {
                    let name = within(member.name.as_deref().unwrap_or_default());
                    self.store(members, member.ty, placement, offset + at, &name)
                });
                Form::Split(parts.collect())
            }
            (TypeInner::Array { base, size, .. }, &Placement::Array { stride, ref element })
                if !is_whole =>
            {
                let mut inner = Members(Vec::new(), members.1 | offset | stride);
                let stored = self.store(&mut inner, base, element, 0, "");
                let base =
                    self.structure(self.module.types[base].name.clone(), inner.0, Some(stride));
                keep(members, self.add(None, TypeInner::Array { base, size, stride }));
                Form::Elements(offset, stored.into())
            }
            (
                TypeInner::Matrix { columns, rows, scalar },
                &Placement::Matrix { stride, is_row_major },
            ) if !is_whole => {
                let ty = self.add(None, TypeInner::Vector { size: rows, scalar });
                let columns = (0..u32::from(columns)).map(|column| {
                    let name = within(&format!("col{column}"));
                    if !is_row_major {
                        return self.store(
                            members,
                            ty,
                            &Placement::Numbers,
                            offset + column * stride,
                            &name,
                        );
                    }
                    let first = offset + column * u32::from(scalar.width);
                    Stored {
                        ty,
                        form: self.components(members, (rows, scalar), first, stride, &name),
                    }
                });
                Form::Split(columns.collect())
            }
            (TypeInner::Vector { size, scalar }, _) if !is_whole => {
                self.components(members, (size, scalar), offset, scalar.width.into(), name)
            }
            _ => {
                keep(members, ty);
                Form::Whole(offset)
            }
        };
        Stored { ty, form }
    }

    fn components(
        &mut self,
        members: &mut Members,
        (size, scalar): (VectorSize, naga::Scalar),
        first: u32,
        stride: u32,
        name: &str,
    ) -> Form {
        let ty = self.add(None, TypeInner::Scalar(scalar));
        let parts = (0..u32::from(size)).map(|index| {
            let name = format!("{name}_{index}");
            self.store(members, ty, &Placement::Numbers, first + index * stride, &name)
        });
        Form::Split(parts.collect())
    }
}
