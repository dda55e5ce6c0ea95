//! Lowers the built-in functions of whole vectors and matrices. Matrices are column-major.

use naga::{BinaryOperator as Op, Expression, Handle, MathFunction as F, TypeInner};

use super::{FunctionBuilder, Slots};
use crate::{
    code::Slot,
    fault::Result,
    scalar::{self, SELECT, ScalarType, floats, integers},
};

/// A square matrix without one column and one row.
fn minor(matrix: &[Slot], column: usize, row: usize) -> Vec<Slot> {
    let side = matrix.len().isqrt();
    let kept = (0..matrix.len()).filter(|at| at / side != column && at % side != row);
    kept.map(|at| matrix[at]).collect()
}

impl FunctionBuilder<'_, '_> {
    fn operate(&mut self, op: Op, kind: ScalarType, a: &[Slot], b: &[Slot]) -> Result<Slots> {
        Ok(self.out.map_each(
            self.require(scalar::binary(op, kind), op)?,
            kind,
            &[a.into(), b.into()],
        ))
    }

    /// The product of matrices whose inner dimension is `depth`. A vector is a row on the left, and a
    /// column on the right.
    pub(super) fn product(
        &mut self,
        kind: ScalarType,
        a: &[Slot],
        b: &[Slot],
        depth: usize,
    ) -> Result<Slots> {
        let times = self.require(scalar::binary(Op::Multiply, kind), Op::Multiply)?;
        let add = floats!(kind, |a: T, b: T, sum: T| a * b + sum)
            .or(integers!(kind, |a: T, b: T, sum: T| a.wrapping_mul(b).wrapping_add(sum)));
        let (add, rows) = (self.require(add, Op::Multiply)?, a.len() / depth);
        let entry = |at: usize| {
            let (row, column) = (at % rows, &b[at / rows * depth..]);
            let first = self.out.map(times, kind, &[a[row], column[0]]);
            (1..depth)
                .fold(first, |sum, k| self.out.map(add, kind, &[a[k * rows + row], column[k], sum]))
        };
        Ok((0..rows * b.len() / depth).map(entry).collect())
    }

    fn dot(&mut self, kind: ScalarType, a: &[Slot], b: &[Slot]) -> Result<Slots> {
        self.product(kind, a, b, a.len())
    }

    fn length(&mut self, kind: ScalarType, vector: &[Slot]) -> Result<Slots> {
        let (input, map) = match vector {
            [_] => (vector.into(), floats!(kind, |a: T| a.abs())),
            _ => (self.dot(kind, vector, vector)?, floats!(kind, |a: T| a.sqrt())),
        };
        Ok(self.out.map_each(self.require(map, F::Length)?, kind, &[input]))
    }

    fn cofactor(
        &mut self,
        kind: ScalarType,
        matrix: &[Slot],
        column: usize,
        row: usize,
    ) -> Result<Slot> {
        let (size, zero) =
            (self.determinant(kind, &minor(matrix, column, row))?, self.out.constant(0));
        Ok(if (column + row).is_multiple_of(2) {
            size
        } else {
            self.operate(Op::Subtract, kind, &[zero], &[size])?[0]
        })
    }

    fn determinant(&mut self, kind: ScalarType, matrix: &[Slot]) -> Result<Slot> {
        let side = matrix.len().isqrt();
        if side == 1 {
            return Ok(matrix[0]);
        }
        let cofactors = (0..side).map(|row| self.cofactor(kind, matrix, 0, row));
        let cofactors = cofactors.collect::<Result<Vec<_>>>()?;
        Ok(self.dot(kind, &matrix[..side], &cofactors)?[0])
    }

    /// `first` is the expression of the first input.
    pub(super) fn geometry(
        &mut self,
        fun: F,
        first: Handle<Expression>,
        inputs: &[Slots],
    ) -> Result<Slots> {
        let kind = self.kind(first)?;
        let each = |body: &mut Self, map, inputs: &[&Slots]| {
            let inputs: Vec<_> = inputs.iter().map(|&input| input.clone()).collect();
            Ok(body.out.map_each(body.require(map, fun)?, kind, &inputs))
        };
        match (fun, inputs, self.inner(first)) {
            (F::Dot, [a, b], _) => self.dot(kind, a, b),
            (F::Outer, [a, b], _) => self.product(kind, a, b, 1),
            (F::Cross, [a, b], _) => {
                let turned =
                    |vector: &Slots, by: usize| (0..3).map(|at| vector[(at + by) % 3]).collect();
                let inputs = [&turned(a, 1), &turned(b, 2), &turned(a, 2), &turned(b, 1)];
                each(self, floats!(kind, |a: T, b: T, c: T, d: T| a * b - c * d), &inputs)
            }
            (F::Length, [a], _) => self.length(kind, a),
            (F::Distance, [a, b], _) => {
                let between = self.operate(Op::Subtract, kind, a, b)?;
                self.length(kind, &between)
            }
            (F::Normalize, [a], _) => {
                let length = self.length(kind, a)?;
                self.operate(Op::Divide, kind, a, &length)
            }
            (F::FaceForward, [normal, incident, reference], _) => {
                let dot = self.dot(kind, incident, reference)?;
                each(
                    self,
                    floats!(kind, |a: T, dot: T| if dot < 0.0 { a } else { -a }),
                    &[normal, &dot],
                )
            }
            (F::Reflect, [incident, normal], _) => {
                let dot = self.dot(kind, normal, incident)?;
                each(
                    self,
                    floats!(kind, |a: T, n: T, dot: T| a - 2.0 * dot * n),
                    &[incident, normal, &dot],
                )
            }
            (F::Refract, [incident, normal, ratio], _) => {
                let dot = self.dot(kind, normal, incident)?;
                let square =
                    floats!(kind, |ratio: T, dot: T| 1.0 - ratio * ratio * (1.0 - dot * dot));
                let square = each(self, square, &[ratio, &dot])?;
                let bend = floats!(kind, |ratio: T, dot: T, square: T| ratio * dot + square.sqrt());
                let bend = each(self, bend, &[ratio, &dot, &square])?;
                let ray = floats!(kind, |a: T, n: T, ratio: T, bend: T| ratio * a - bend * n);
                let ray = each(self, ray, &[incident, normal, ratio, &bend])?;
                let is_reflected = self.require(floats!(kind, |square: T| square < 0.0), fun)?;
                let is_reflected = self.out.map_each(is_reflected, ScalarType::Bool, &[square]);
                let zero = [self.out.constant(0)].into();
                each(self, Some(SELECT), &[&ray, &zero, &is_reflected])
            }
            (F::Transpose, [a], &TypeInner::Matrix { columns, rows, .. }) => {
                let (columns, rows) = (columns as usize, rows as usize);
                Ok((0..a.len()).map(|at| a[at % columns * rows + at / columns]).collect())
            }
            (F::Determinant, [a], _) => Ok([self.determinant(kind, a)?].into()),
            (F::Inverse, [a], _) => {
                let (side, determinant) = (a.len().isqrt(), self.determinant(kind, a)?);
                let adjugate = (0..a.len()).map(|at| self.cofactor(kind, a, at % side, at / side));
                let adjugate = adjugate.collect::<Result<Vec<_>>>()?;
                self.operate(Op::Divide, kind, &adjugate, &[determinant])
            }
            _ => Err(self.unsupported(format!("`{fun:?}` on this type"))),
        }
    }
}
