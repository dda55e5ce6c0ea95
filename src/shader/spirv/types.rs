//! The layouts of blocks, and the size of shared memory.

use std::collections::HashMap;

use rspirv::spirv::{Decoration, Op};

use super::{
    instruction::Instruction,
    symbols::{SymbolTable, Target},
};
use crate::{
    error::{Error, Result},
    shader::{
        layout::{Layout, Member, Scalar, Shape},
        limits::{NESTING, TOKENS, TYPE_MEMBERS},
    },
};

impl SymbolTable<'_> {
    pub fn scalar(&self, id: u32) -> Result<Scalar> {
        let ty = self.get(id)?;
        Ok(match (ty.op, &ty.args[..]) {
            (Op::TypeInt, [8, 0]) => Scalar::U8,
            (Op::TypeInt, [16, 0]) => Scalar::U16,
            (Op::TypeInt, [32, 0]) => Scalar::U32,
            // A pointer in a buffer is a device address.
            (Op::TypeInt, [64, 0]) | (Op::TypePointer, _) => Scalar::U64,
            (Op::TypeInt, [8, 1]) => Scalar::I8,
            (Op::TypeInt, [16, 1]) => Scalar::I16,
            (Op::TypeInt, [32, 1]) => Scalar::I32,
            (Op::TypeInt, [64, 1]) => Scalar::I64,
            (Op::TypeFloat, [16]) => Scalar::F16,
            (Op::TypeFloat, [32]) => Scalar::F32,
            (Op::TypeFloat, [64]) => Scalar::F64,
            // Rust holds other encodings, such as bfloat16, as their bits.
            (Op::TypeFloat, [8, _]) => Scalar::U8,
            (Op::TypeFloat, [16, _]) => Scalar::U16,
            _ => return Err(self.program.error(format!("type {id} is not a number"))),
        })
    }

    /// The layout that a block's decorations give it.
    pub fn layout(&self, id: u32) -> Result<Layout> {
        self.layout_within(id, Target(0, None), 0, &mut 0)
    }

    /// `member` is the struct member that holds this type, and carries a matrix's decorations.
    fn layout_within(
        &self,
        id: u32,
        member: Target,
        depth: usize,
        count: &mut usize,
    ) -> Result<Layout> {
        *count += 1;
        self.visited.set(self.visited.get() + 1);
        NESTING.check(depth, || self.program.label.clone())?;
        TYPE_MEMBERS.check(*count, || self.program.label.clone())?;
        TOKENS.check(self.visited.get(), || self.program.label.clone())?;
        let malformed = || self.program.error(format!("type {id} has no valid layout"));
        let fitting =
            |size: u64| u32::try_from(size).map(|size| size as usize).map_err(|_| malformed());
        let side = |len: u32| (2..=4).contains(&len).then_some(len as usize).ok_or_else(malformed);
        let ty = self.get(id)?;
        match ty.op {
            Op::TypeVector => {
                let (scalar, len) = (self.scalar(ty.arg(0))?, side(ty.arg(1))?);
                Ok(Layout::new(scalar.size() * len, Shape::Vector(scalar, len)))
            }
            Op::TypeMatrix => {
                let column = self.get(ty.arg(0))?;
                let scalar = self.scalar(column.arg(0))?;
                let (mut columns, mut rows) = (side(ty.arg(1))?, side(column.arg(1))?);
                if self.decoration(member, Decoration::RowMajor).is_some() {
                    (columns, rows) = (rows, columns);
                }
                let stride =
                    self.decoration(member, Decoration::MatrixStride).map(|stride| stride as usize);
                let stride = stride
                    .filter(|&stride| stride >= rows * scalar.size())
                    .ok_or_else(malformed)?;
                let size = fitting(stride as u64 * columns as u64)?;
                Ok(Layout::new(size, Shape::Matrix { scalar, columns, rows, stride }))
            }
            Op::TypeArray | Op::TypeRuntimeArray => {
                let element = self.layout_within(ty.arg(0), member, depth + 1, count)?;
                let stride =
                    self.decoration(id, Decoration::ArrayStride).map(|stride| stride as usize);
                let size =
                    stride.filter(|&stride| stride >= element.size.max(1)).ok_or_else(malformed)?;
                let len = (ty.op == Op::TypeArray).then(|| self.length(ty)).transpose()?;
                fitting(len.unwrap_or(0).saturating_mul(size as u64))?;
                Ok(Layout::array(Layout { size, ..element }, len.map(|len| len as usize)))
            }
            Op::TypeStruct => {
                let (mut members, mut size) = (Vec::new(), 0);
                for (position, &ty) in (0..).zip(&ty.args) {
                    let target = Target(id, Some(position));
                    let layout = self.layout_within(ty, target, depth + 1, count)?;
                    let offset =
                        self.decoration(target, Decoration::Offset).ok_or_else(malformed)?;
                    size = size.max(fitting(u64::from(offset) + layout.size as u64)?);
                    members.push(Member {
                        name: self.name(target).into(),
                        offset: offset as usize,
                        layout,
                    });
                }
                Ok(Layout::structure(self.name(id).into(), size, members))
            }
            _ => Ok(self.scalar(id)?.into()),
        }
    }

    fn length(&self, array: &Instruction) -> Result<u64> {
        self.number(array.arg(1)).filter(|&len| len > 0).ok_or_else(|| Error::Constant {
            shader: self.program.label.clone(),
            problem: "the constants make an array's length zero or undefined".into(),
        })
    }

    /// The bytes that variables of these types take under the storage buffer rules, which Vulkan
    /// sets as the most that a driver may use.
    pub fn shared_bytes(&self, types: impl Iterator<Item = u32>) -> Result<u64> {
        let (mut total, mut known) = (0_u64, HashMap::new());
        for ty in types {
            let (size, alignment) = self.measure(ty, 0, &mut known)?;
            total = round_up(total, alignment).saturating_add(size);
        }
        Ok(total)
    }

    /// A type's size and alignment.
    fn measure(
        &self,
        id: u32,
        depth: usize,
        known: &mut HashMap<u32, (u64, u64)>,
    ) -> Result<(u64, u64)> {
        if let Some(&measures) = known.get(&id) {
            return Ok(measures);
        }
        NESTING.check(depth, || self.program.label.clone())?;
        let ty = self.get(id)?;
        let measures = match ty.op {
            Op::TypeBool => (4, 4),
            Op::TypeVector => {
                let (size, len) =
                    (self.measure(ty.arg(0), depth + 1, known)?.0, u64::from(ty.arg(1)));
                (size.saturating_mul(len), size.saturating_mul(len.next_power_of_two()))
            }
            Op::TypeMatrix | Op::TypeArray => {
                let (size, alignment) = self.measure(ty.arg(0), depth + 1, known)?;
                let len = if ty.op == Op::TypeArray { self.length(ty)? } else { ty.arg(1).into() };
                (round_up(size, alignment).saturating_mul(len), alignment)
            }
            Op::TypeStruct => {
                let (mut end, mut widest) = (0, 1);
                for &member in &ty.args {
                    let (size, alignment) = self.measure(member, depth + 1, known)?;
                    (end, widest) =
                        (round_up(end, alignment).saturating_add(size), widest.max(alignment));
                }
                (round_up(end, widest), widest)
            }
            _ => self.scalar(id).map(|scalar| (scalar.size() as u64, scalar.size() as u64))?,
        };
        known.insert(id, measures);
        Ok(measures)
    }
}

fn round_up(size: u64, alignment: u64) -> u64 {
    size.checked_next_multiple_of(alignment.max(1)).unwrap_or(u64::MAX)
}
