//! Lowers the operations on images, which all have one mip level.

use naga::{Expression, Handle, ImageQuery};

use super::{FunctionBuilder, Slots, expressions::variant};
use crate::{
    code::{BoundsPolicy, Op, Sampling, Texel},
    fault::Result,
};

type Operand = Handle<Expression>;

impl FunctionBuilder<'_, '_> {
    pub(super) fn texel(
        &mut self,
        image: Operand,
        coordinate: Operand,
        layer: Option<Operand>,
        level: Option<Operand>,
    ) -> Result<Texel> {
        let mut at = [self.out.constant(0), self.out.constant(0), self.scalar_or(layer, 0)?];
        let coordinate = self.value(coordinate)?;
        at[..coordinate.len()].copy_from_slice(&coordinate);
        let policy =
            if self.allows_out_of_bounds { BoundsPolicy::Skip } else { BoundsPolicy::Report };
        let (level, site) = (self.scalar_or(level, 0)?, self.site(self.path(image)));
        Ok(Texel { image: self.scalar(image)?, at, level, policy, site })
    }

    /// `count` is the number of scalars in the result.
    pub(super) fn image_expression(
        &mut self,
        expression: &Expression,
        count: usize,
    ) -> Result<Slots> {
        let result = self.out.allocate(4);
        let (to, mut first) = (result[0], 0);
        let op = match *expression {
            Expression::ImageLoad { image, coordinate, array_index, sample: None, level } => {
                Op::TexelLoad { texel: self.texel(image, coordinate, array_index, level)?, to }
            }
            Expression::ImageQuery {
                query: ImageQuery::NumLevels | ImageQuery::NumSamples,
                ..
            } => {
                return Ok([self.out.constant(1)].into());
            }
            Expression::ImageQuery { image, query } => {
                first = if query == ImageQuery::NumLayers { 2 } else { 0 };
                Op::ImageSize { image: self.scalar(image)?, to }
            }
            Expression::ImageSample {
                image,
                sampler,
                gather,
                coordinate,
                array_index,
                offset,
                depth_ref: None,
                clamp_to_edge,
                level: _,
            } => {
                let offsets = match offset {
                    Some(offset) => self.value(offset)?,
                    None => [self.out.constant(0); 3].into(),
                };
                let sampling = Sampling {
                    image: self.scalar(image)?,
                    sampler: self.scalar(sampler)?,
                    axes: self
                        .value(coordinate)?
                        .iter()
                        .copied()
                        .zip(offsets.iter().copied())
                        .collect(),
                    layer: self.scalar_or(array_index, 0)?,
                    gather: gather.map(|channel| channel as usize),
                    clamps_to_edge: clamp_to_edge,
                };
                Op::Sample { sampling: Box::new(sampling), to }
            }
            _ => {
                return Err(
                    self.unsupported(variant(expression) + " of a depth or multisampled image")
                );
            }
        };
        self.out.push(op);
        Ok(result[first..][..count].into())
    }
}
