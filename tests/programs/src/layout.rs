//! Where a block keeps each number: std140, and std430, which with attributes is WGSL's layout.

use crate::{
    Language, Program,
    ast::Class,
    types::{Scalar, Struct, Type},
};

#[derive(Clone, Copy)]
pub struct Rules {
    /// Whether arrays, matrices and structs align to 16 bytes.
    pub std140: bool,
    pub row_major: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Layout {
    pub align: usize,
    pub size: usize,
    /// In bytes, for each word of a value.
    pub offsets: Vec<usize>,
}

impl Rules {
    pub fn of(program: &Program, class: Class) -> Self {
        let std140 = class == Class::Uniform && program.language != Language::Wgsl;
        Self { std140, row_major: program.row_major }
    }

    pub fn layout(self, ty: &Type) -> Layout {
        let least_align = if self.std140 { 16 } else { 4 };
        match *ty {
            Type::Scalar(_) | Type::Vector(..) => {
                let size = 4 * ty.words();
                let offsets = (0..size).step_by(4).collect();
                Layout { align: size.next_power_of_two(), size, offsets }
            }
            Type::Matrix(columns, rows) if self.row_major => {
                let layout = Self { row_major: false, ..self }.layout(&Type::Matrix(rows, columns));
                let offset = |word| layout.offsets[word % rows * columns + word / rows];
                Layout { offsets: (0..columns * rows).map(offset).collect(), ..layout }
            }
            Type::Matrix(..) | Type::Array(..) => {
                let parts = ty.parts();
                let element = self.layout(&parts[0]);
                let align = element.align.max(least_align);
                let stride = element.size.next_multiple_of(align);
                let offsets = (0..parts.len())
                    .flat_map(|index| element.offsets.iter().map(move |at| index * stride + at));
                Layout { align, size: stride * parts.len(), offsets: offsets.collect() }
            }
            Type::Struct(ref declared) => {
                let members = self.members(declared);
                let align = members.iter().map(|m| m.align).fold(least_align, usize::max);
                let end = members.last().map_or(0, |last| last.offsets[0] + last.size);
                let offsets = members.into_iter().flat_map(|member| member.offsets).collect();
                Layout { align, size: end.next_multiple_of(align), offsets }
            }
        }
    }

    /// Each member's layout, with offsets from the start of the struct.
    fn members(self, declared: &Struct) -> Vec<Layout> {
        let mut end = 0_usize;
        let members = declared.members.iter().map(|member| {
            let own = self.layout(&member.ty);
            let (align, size) =
                (member.align.unwrap_or(own.align), member.size.unwrap_or(own.size));
            let start = end.next_multiple_of(align);
            end = start + size;
            Layout { align, size, offsets: own.offsets.iter().map(|at| start + at).collect() }
        });
        members.collect()
    }

    /// Whether `ty` meets WGSL's constraints on the uniform address space.
    fn suits_wgsl_uniform(self, ty: &Type) -> bool {
        match ty {
            Type::Array(element, len) => {
                (self.layout(ty).size / len).is_multiple_of(16) && self.suits_wgsl_uniform(element)
            }
            Type::Struct(declared) => {
                let mut free = 0;
                ty.parts().iter().zip(self.members(declared)).all(|(part, layout)| {
                    let start = layout.offsets[0];
                    let fits = start >= free && (!part.is_aggregate() || start.is_multiple_of(16));
                    if part.is_aggregate() {
                        free = start + self.layout(part).size.next_multiple_of(16);
                    }
                    fits && self.suits_wgsl_uniform(part)
                })
            }
            _ => true,
        }
    }

    /// Whether HLSL's packing agrees with these rules. It puts a scalar or a vector right after the
    /// number before it, unless it would then cross a multiple of 16 bytes.
    fn agrees_with_hlsl(self, ty: &Type) -> bool {
        match ty {
            Type::Array(element, _) => self.agrees_with_hlsl(element),
            Type::Struct(declared) => {
                let mut end = 0_usize;
                ty.parts().iter().zip(self.members(declared)).all(|(part, layout)| {
                    let crosses = end % 16 + layout.size > 16;
                    let packed = if crosses { end.next_multiple_of(16) } else { end };
                    end = layout.offsets.iter().max().map_or(0, |last| last + 4);
                    match part {
                        Type::Scalar(_) | Type::Vector(..) => packed == layout.offsets[0],
                        _ => self.agrees_with_hlsl(part),
                    }
                })
            }
            _ => true,
        }
    }
}

/// Whether a variable of this class may have this type, with a layout that is beyond dispute.
pub fn is_allowed(program: &Program, class: Class, ty: &Type) -> bool {
    if !matches!(class, Class::Uniform | Class::Storage | Class::Push) {
        return true;
    }
    let rules = Rules::of(program, class);
    // glslang lays HLSL's push constants out as a constant buffer.
    let widest = Rules { std140: program.language == Language::Hlsl, ..rules };
    !ty.scalars().contains(&Scalar::Bool)
        && (class != Class::Push || widest.layout(ty).size <= 128)
        && match program.language {
            Language::Wgsl => class != Class::Uniform || rules.suits_wgsl_uniform(ty),
            Language::Glsl => true,
            Language::Hlsl => rules.agrees_with_hlsl(ty),
        }
}
