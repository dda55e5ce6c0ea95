//! Declares a buffer as a struct of parts that naga can lay out, each at its true offset.

use naga::{
    Handle, Span, StructMember, Type, TypeInner, UniqueArena, VectorSize,
    proc::{GlobalCtx, Layouter},
};

use crate::shader::ir::ExplicitLayout;

/// How a value is stored in the flat struct that replaces its buffer, or an element of an array.
pub(super) struct Flattened {
    /// The value's own type.
    pub ty: Handle<Type>,
    pub form: Form,
}

pub(super) enum Form {
    /// It is the member at this offset.
    Whole(u32),
    /// It is split into its members, columns or components.
    Split(Vec<Flattened>),
    /// It is the member at this offset: an array of flat structs, one for each element.
    Elements(u32, Box<Flattened>),
}

pub(super) struct Flattener<'a> {
    pub module: &'a mut naga::Module,
    pub layouter: Layouter,
    /// Whether the buffer is a uniform, in which a matrix of two rows must be split.
    pub is_uniform: bool,
}

/// The flat struct's members so far, and a number whose lowest set bit is the alignment of the
/// struct's own offset.
struct Members(Vec<StructMember>, u32);

/// The layout that naga gives a type.
pub(super) fn default_layout(types: &UniqueArena<Type>, ty: Handle<Type>) -> ExplicitLayout {
    match types[ty].inner {
        TypeInner::Matrix { rows, scalar, .. } => ExplicitLayout::Matrix {
            stride: u32::from(rows).next_power_of_two() * u32::from(scalar.width),
            is_row_major: false,
        },
        TypeInner::Array { base, stride, .. } => {
            ExplicitLayout::Array { stride, element: default_layout(types, base).into() }
        }
        TypeInner::Struct { ref members, .. } => ExplicitLayout::Struct(
            members.iter().map(|it| (it.offset, default_layout(types, it.ty))).collect(),
        ),
        _ => ExplicitLayout::Packed,
    }
}

impl Flattener<'_> {
    /// The buffer's new type, and how its value is stored there. Returns `None` if naga's own
    /// layout is already right.
    pub fn declare(
        &mut self,
        ty: Handle<Type>,
        layout: &ExplicitLayout,
    ) -> Option<(Handle<Type>, Flattened)> {
        if self.has_layout(ty, layout) {
            return None;
        }
        let mut members = Members(Vec::new(), 0);
        let flattened = self.flatten(&mut members, ty, layout, 0, "");
        Some((self.structure(self.module.types[ty].name.clone(), members.0, None), flattened))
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

    fn has_layout(&self, ty: Handle<Type>, layout: &ExplicitLayout) -> bool {
        match (&self.module.types[ty].inner, layout) {
            (TypeInner::Matrix { rows: VectorSize::Bi, .. }, _) if self.is_uniform => false,
            (
                &TypeInner::Array { base, stride: own, .. },
                ExplicitLayout::Array { stride, element },
            ) => own == *stride && self.has_layout(base, element),
            (TypeInner::Struct { members, .. }, ExplicitLayout::Struct(member_layouts)) => {
                (members.iter().zip(member_layouts)).all(|(it, (offset, layout))| {
                    it.offset == *offset && self.has_layout(it.ty, layout)
                })
            }
            _ => default_layout(&self.module.types, ty) == *layout,
        }
    }

    fn flatten(
        &mut self,
        members: &mut Members,
        ty: Handle<Type>,
        layout: &ExplicitLayout,
        offset: u32,
        name: &str,
    ) -> Flattened {
        let keep = |members: &mut Members, ty| {
            let name = Some(name.to_owned()).filter(|name| !name.is_empty());
            members.0.push(StructMember { name, ty, binding: None, offset });
        };
        let within =
            |part: &str| if name.is_empty() { part.into() } else { format!("{name}_{part}") };
        let is_aligned = (offset | members.1).is_multiple_of(self.alignment(ty));
        let is_whole = is_aligned && self.has_layout(ty, layout);
        let form = match (self.module.types[ty].inner.clone(), layout) {
            (TypeInner::Struct { members: own, .. }, ExplicitLayout::Struct(member_layouts))
                if !is_whole =>
            {
                let parts = own.iter().zip(member_layouts).map(|(member, (at, layout))| {
                    let name = within(member.name.as_deref().unwrap_or_default());
                    self.flatten(members, member.ty, layout, offset + at, &name)
                });
                Form::Split(parts.collect())
            }
            (
                TypeInner::Array { base, size, .. },
                &ExplicitLayout::Array { stride, ref element },
            ) if !is_whole => {
                let mut inner = Members(Vec::new(), members.1 | offset | stride);
                let flattened = self.flatten(&mut inner, base, element, 0, "");
                let base =
                    self.structure(self.module.types[base].name.clone(), inner.0, Some(stride));
                keep(members, self.add(None, TypeInner::Array { base, size, stride }));
                Form::Elements(offset, flattened.into())
            }
            (
                TypeInner::Matrix { columns, rows, scalar },
                &ExplicitLayout::Matrix { stride, is_row_major },
            ) if !is_whole => {
                let ty = self.add(None, TypeInner::Vector { size: rows, scalar });
                let columns = (0..u32::from(columns)).map(|column| {
                    let name = within(&format!("col{column}"));
                    if !is_row_major {
                        return self.flatten(
                            members,
                            ty,
                            &ExplicitLayout::Packed,
                            offset + column * stride,
                            &name,
                        );
                    }
                    let first = offset + column * u32::from(scalar.width);
                    Flattened {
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
        Flattened { ty, form }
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
            self.flatten(members, ty, &ExplicitLayout::Packed, first + index * stride, &name)
        });
        Form::Split(parts.collect())
    }
}
