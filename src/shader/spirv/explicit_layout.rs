//! Reads the offsets and strides that decorations give to each buffer.

use rspirv::spirv::{Decoration, Op, StorageClass};

use super::{
    program::Program,
    symbols::{SymbolTable, Target},
};
use crate::shader::ir::ExplicitLayout;

impl Program {
    /// An entry for each global variable, in order. Only buffers and push constants have a layout.
    pub fn explicit_layouts(&self) -> Vec<Option<ExplicitLayout>> {
        use StorageClass::{PushConstant, StorageBuffer, Uniform};
        let symbols = SymbolTable::new(self);
        let variables = symbols.globals.iter().filter(|item| item.op == Op::Variable);
        let explicit_layouts = variables.map(|variable| {
            let class = StorageClass::from_u32(variable.arg(0));
            let ty = symbols.get(variable.ty).ok()?.arg(1);
            // `layout` enforces the limits on depth and size, which bounds the recursion below.
            let is_block = matches!(class?, PushConstant | StorageBuffer | Uniform);
            (is_block && symbols.layout(ty).is_ok())
                .then(|| symbols.explicit_layout(ty, Target(0, None)))?
        });
        explicit_layouts.collect()
    }
}

impl SymbolTable<'_> {
    /// `member` is the struct member that holds this type, and carries a matrix's decorations.
    fn explicit_layout(&self, id: u32, member: Target) -> Option<ExplicitLayout> {
        let ty = self.get(id).ok()?;
        Some(match ty.op {
            Op::TypeMatrix => ExplicitLayout::Matrix {
                stride: self.decoration(member, Decoration::MatrixStride)?,
                is_row_major: self.decoration(member, Decoration::RowMajor).is_some(),
            },
            Op::TypeArray | Op::TypeRuntimeArray => ExplicitLayout::Array {
                stride: self.decoration(id, Decoration::ArrayStride)?,
                element: self.explicit_layout(ty.arg(0), member)?.into(),
            },
            Op::TypeStruct => {
                let members = (0..).zip(&ty.args).map(|(position, &ty)| {
                    let member = Target(id, Some(position));
                    Some((
                        self.decoration(member, Decoration::Offset)?,
                        self.explicit_layout(ty, member)?,
                    ))
                });
                ExplicitLayout::Struct(members.collect::<Option<_>>()?)
            }
            _ => ExplicitLayout::Packed,
        })
    }
}
