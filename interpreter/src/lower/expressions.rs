//! Lowers expressions.

use naga::{BinaryOperator, Expression, Handle, RelationalFunction, TypeInner};

use super::{FunctionBuilder, Slots};
use crate::{
    code::{Op, Path, Slot},
    fault::Result,
    scalar::{self, SELECT, ScalarType, floats},
};

impl FunctionBuilder<'_, '_> {
    /// Constants, arguments and variables are never emitted, so they are lowered when they are used.
    pub(super) fn value(&mut self, handle: Handle<Expression>) -> Result<Slots> {
        match &self.values[handle.index()] {
            Some(known) => Ok(known.clone()),
            None => self.emit(handle),
        }
    }

    pub(super) fn scalar(&mut self, handle: Handle<Expression>) -> Result<Slot> {
        Ok(self.value(handle)?[0])
    }

    pub(super) fn scalar_or(
        &mut self,
        handle: Option<Handle<Expression>>,
        bits: u64,
    ) -> Result<Slot> {
        match handle {
            Some(handle) => self.scalar(handle),
            None => Ok(self.out.constant(bits)),
        }
    }

    pub(super) fn emit(&mut self, handle: Handle<Expression>) -> Result<Slots> {
        let slots = self.expression(handle)?;
        self.values[handle.index()] = Some(slots.clone());
        Ok(slots)
    }

    /// Emits a check that the floats that an expression computes or loads are finite. The report
    /// names `destination`, the variable that a computed value is assigned to.
    pub(super) fn check_finite(
        &mut self,
        handle: Handle<Expression>,
        destination: &Path,
    ) -> Result {
        let path = match self.function.expressions[handle] {
            Expression::Load { pointer } => self.path(pointer),
            Expression::ImageLoad { image, .. } | Expression::ImageSample { image, .. } => {
                self.path(image)
            }
            Expression::Binary { .. } | Expression::Math { .. } | Expression::As { .. } => {
                destination.clone()
            }
            _ => return Ok(()),
        };
        let (slots, mut parts) = (self.value(handle)?, Vec::new());
        self.shape(handle).flatten(0, &mut parts);
        for kind in [ScalarType::F16, ScalarType::F32, ScalarType::F64] {
            let alike = slots.iter().zip(&parts).filter(|(_, part)| part.1 == kind);
            let values: Box<_> = alike.map(|(&slot, _)| slot).collect();
            if !values.is_empty() {
                let site = self.site(path.clone());
                self.out.push(Op::CheckFinite { values, kind, site });
            }
        }
        Ok(())
    }

    fn expression(&mut self, handle: Handle<Expression>) -> Result<Slots> {
        use Expression as E;
        Ok(match self.function.expressions[handle] {
            E::Literal(literal) => [self.out.constant(scalar::literal(literal))].into(),
            E::Constant(constant) => {
                self.out.global_value(self.out.module.constants[constant].init)?
            }
            E::ZeroValue(_) => self.out.zeros(&self.shape(handle))?,
            E::Compose { ref components, .. } => {
                self.out.count(&self.shape(handle))?;
                let parts = components.iter().map(|&part| self.value(part));
                parts.collect::<Result<Vec<_>>>()?.concat().into()
            }
            E::Splat { size, value } => self.value(value)?.repeat(size as usize).into(),
            E::Swizzle { size, vector, pattern } => {
                let vector = self.value(vector)?;
                pattern[..size as usize]
                    .iter()
                    .map(|&component| vector[component as usize])
                    .collect()
            }
            E::FunctionArgument(index) => self.routine.arguments[index as usize].clone(),
            E::GlobalVariable(global) => [self.out.globals[global.index()].0].into(),
            E::LocalVariable(local) => {
                [self.out.constant(self.locals[local.index()][0].into())].into()
            }
            E::Access { base, index } => {
                let (slot, kind) = (self.scalar(index)?, self.kind(index)?);
                self.element(base, slot, kind)?
            }
            E::AccessIndex { base, index } => self.member(base, index)?,
            E::Load { pointer } => self.load(pointer)?,
            E::ArrayLength(array) => [self.runtime_length(array)?].into(),
            E::Unary { op, expr } => {
                let (kind, input) = (self.kind(expr)?, self.value(expr)?);
                self.out.map_each(self.require(scalar::unary(op, kind), op)?, kind, &[input])
            }
            E::Binary { op, left, right } => self.binary(op, left, right, self.kind(handle)?)?,
            E::Select { condition, accept, reject } => {
                let inputs = [self.value(reject)?, self.value(accept)?, self.value(condition)?];
                self.out.map_each(SELECT, ScalarType::U64, &inputs)
            }
            E::Relational { fun, argument } => self.relational(fun, argument)?,
            E::Math { fun, arg, arg1, arg2, arg3 } => {
                let inputs = [Some(arg), arg1, arg2, arg3].into_iter().flatten();
                let inputs = inputs.map(|input| self.value(input)).collect::<Result<Vec<_>>>()?;
                self.function_call(fun, arg, &inputs)?
            }
            E::As { expr, convert, .. } => {
                let (from, to, input) = (self.kind(expr)?, self.kind(handle)?, self.value(expr)?);
                if convert.is_none() || from == to {
                    return Ok(input);
                }
                self.out.map_each(self.require(scalar::conversion(from, to), to)?, to, &[input])
            }
            ref image @ (E::ImageLoad { .. } | E::ImageSample { .. } | E::ImageQuery { .. }) => {
                self.image_expression(image, self.shape(handle).count() as usize)?
            }
            ref other => return Err(self.unsupported(variant(other))),
        })
    }

    fn binary(
        &mut self,
        op: BinaryOperator,
        left: Handle<Expression>,
        right: Handle<Expression>,
        result: ScalarType,
    ) -> Result<Slots> {
        use TypeInner::{Matrix, Vector};
        let (kind, a, b) = (self.kind(left)?, self.value(left)?, self.value(right)?);
        match (op, self.inner(left), self.inner(right)) {
            (
                BinaryOperator::Multiply,
                &Matrix { columns: depth, .. },
                Matrix { .. } | Vector { .. },
            )
            | (BinaryOperator::Multiply, &Vector { size: depth, .. }, Matrix { .. }) => {
                self.product(kind, &a, &b, depth as usize)
            }
            _ => {
                Ok(self.out.map_each(self.require(scalar::binary(op, kind), op)?, result, &[a, b]))
            }
        }
    }

    fn relational(
        &mut self,
        fun: RelationalFunction,
        argument: Handle<Expression>,
    ) -> Result<Slots> {
        let (kind, input) = (self.kind(argument)?, self.value(argument)?);
        let op = match fun {
            RelationalFunction::All => BinaryOperator::And,
            RelationalFunction::Any => BinaryOperator::InclusiveOr,
            RelationalFunction::IsNan | RelationalFunction::IsInf => {
                let map = match fun {
                    RelationalFunction::IsNan => floats!(kind, |a: T| a.is_nan()),
                    _ => floats!(kind, |a: T| a.is_infinite()),
                };
                return Ok(self.out.map_each(self.require(map, fun)?, ScalarType::Bool, &[input]));
            }
        };
        let map = self.require(scalar::binary(op, kind), fun)?;
        Ok([input[1..].iter().fold(input[0], |all, &next| self.out.map(map, kind, &[all, next]))]
            .into())
    }
}

/// The name of an expression or a statement in naga's IR.
pub(super) fn variant(construct: &impl std::fmt::Debug) -> String {
    let text = format!("{construct:?}");
    format!("`{}`", text.split(|c: char| !c.is_alphanumeric()).next().unwrap_or_default())
}
