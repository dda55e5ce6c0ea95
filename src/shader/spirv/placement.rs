//! Where the numbers of each buffer lie.

use rspirv::spirv::{Decoration, Op, StorageClass};

use super::{
    index::{Index, Target},
    program::Program,
};
use crate::shader::ir::Placement;

impl Program {
    /// One for each global variable, in order, if that is a buffer or the push constants.
    pub fn placements(&self) -> Vec<Option<Placement>> {
        use StorageClass::{PushConstant, StorageBuffer, Uniform};
        let index = Index::new(self);
        let variables = index.globals.iter().filter(|item| item.op == Op::Variable);
        let placements = variables.map(|variable| {
            let class = StorageClass::from_u32(variable.arg(0));
            let ty = index.get(variable.ty).ok()?.arg(1);
            // A type that has a layout is within the limits.
            let is_block = matches!(class?, PushConstant | StorageBuffer | Uniform);
            (is_block && index.layout(ty).is_ok()).then(|| index.placement(ty, Target(0, None)))?
        });
        placements.collect()
    }
}

impl Index<'_> {
    /// `member` is the struct member that holds this type, and carries a matrix's decorations.
    fn placement(&self, id: u32, member: Target) -> Option<Placement> {
        let ty = self.get(id).ok()?;
        Some(match ty.op {
            Op::TypeMatrix => Placement::Matrix {
                stride: self.decoration(member, Decoration::MatrixStride)?,
                is_row_major: self.decoration(member, Decoration::RowMajor).is_some(),
            },
            Op::TypeArray | Op::TypeRuntimeArray => Placement::Array {
                stride: self.decoration(id, Decoration::ArrayStride)?,
                element: self.placement(ty.arg(0), member)?.into(),
            },
            Op::TypeStruct => {
                let members = (0..).zip(&ty.args).map(|(position, &ty)| {
                    let member = Target(id, Some(position));
                    Some((
                        self.decoration(member, Decoration::Offset)?,
                        self.placement(ty, member)?,
                    ))
                });
                Placement::Struct(members.collect::<Option<_>>()?)
            }
            _ => Placement::Numbers,
        })
    }
}
