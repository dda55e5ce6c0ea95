//! Random expressions of a given type.

use super::{Generator, access::Access};
use crate::{
    Language::{Glsl, Hlsl, Wgsl},
    ast::{Expr, Kind},
    ops::Op,
    types::{Scalar, Type},
};

impl Generator {
    /// An expression with about `depth` levels of operations.
    pub(super) fn expr(&mut self, ty: &Type, depth: usize) -> Expr {
        let Some(depth) = depth.checked_sub(1) else { return self.leaf(ty) };
        let is_vector = matches!(ty, Type::Scalar(_) | Type::Vector(..));
        let expr = match self.below(14) {
            0 | 1 => self.call(ty),
            2 if self.is(Glsl) => {
                let args = [self.expr(&Type::BOOL, 1), self.expr(ty, depth), self.leaf(ty)];
                Some(Expr::op(ty, Op::Ternary, args))
            }
            2 | 3 if is_vector => {
                let len = if self.is(Wgsl) && self.one_in(2) { 1 } else { ty.words() };
                let condition = self.expr(&Type::vector(Scalar::Bool, len), 1);
                Some(Expr::op(ty, Op::Select, [self.leaf(ty), self.expr(ty, depth), condition]))
            }
            4 if is_vector => {
                // A part of a value that is in no variable.
                let whole = match self.below(3) {
                    0 if !self.is(Hlsl) => Type::Array(ty.clone().into(), 2),
                    1 if ty.scalar() == Scalar::F32 => Type::Matrix(2, 2 + self.below(3)),
                    _ => Type::Vector(ty.scalar(), 2 + self.below(3)),
                };
                let whole = self.operation(&whole, depth);
                Some(self.descend(whole, ty, Access::Read))
            }
            5 if ty.words() > 1 && !ty.is_aggregate() => Some(self.construct(ty, depth)),
            _ if ty.is_aggregate() => Some(self.leaf(ty)),
            _ => None,
        };
        expr.unwrap_or_else(|| self.operation(ty, depth))
    }

    fn leaf(&mut self, ty: &Type) -> Expr {
        let is_literal = !ty.is_aggregate() && self.one_in(6);
        if !is_literal && let Some(path) = self.path(self.visible(), ty, Access::Read) {
            return path;
        }
        match *ty {
            Type::Scalar(Scalar::Bool) if !is_literal => self.comparison(ty, 0),
            Type::Scalar(Scalar::U32 | Scalar::F32) if !is_literal => {
                let from = self.leaf(&Type::I32);
                convert(from, ty)
            }
            Type::Vector(..) if !is_literal => self.construct(ty, 0),
            _ if self.is(Wgsl) && self.one_in(10) => Expr::new(ty.clone(), Kind::Construct, []),
            _ => self.constant(ty),
        }
    }

    pub(super) fn construct(&mut self, ty: &Type, depth: usize) -> Expr {
        let parts = match *ty {
            Type::Scalar(_) => return self.expr(ty, depth),
            Type::Vector(scalar, _) if self.one_in(4) => vec![Type::Scalar(scalar)],
            Type::Vector(scalar, len) if self.one_in(2) => {
                let first = 1 + self.below(len - 1);
                vec![Type::vector(scalar, first), Type::vector(scalar, len - first)]
            }
            _ => ty.parts(),
        };
        // One part that varies keeps the whole from folding, and constants keep the line short.
        let varying = self.below(parts.len());
        let args = parts.iter().enumerate().map(|(index, part)| {
            if index == varying { self.expr(part, depth) } else { self.constant(part) }
        });
        Expr::new(ty.clone(), Kind::Construct, Vec::from_iter(args))
    }

    fn operation(&mut self, ty: &Type, depth: usize) -> Expr {
        match (ty, ty.scalar()) {
            _ if ty.is_aggregate() => self.construct(ty, depth),
            (&Type::Matrix(columns, rows), _) => self.matrix(columns, rows, depth),
            (_, Scalar::Bool) => self.boolean(ty, depth),
            _ if self.one_in(2) => {
                let op = self.arithmetic_op(ty);
                let (mut left, right) = (self.expr(ty, depth), self.right_operand(op, ty, depth));
                if op == Op::Rem && self.is(Glsl) && ty.scalar() == Scalar::I32 {
                    left = left.with(Op::And, i32::MAX);
                }
                Expr::op(ty, op, [left, right])
            }
            _ => self.builtin(ty, depth),
        }
    }

    /// An operator that has a compound assignment.
    pub(super) fn arithmetic_op(&mut self, ty: &Type) -> Op {
        use Op::*;
        match ty {
            Type::Matrix(..) => self.pick(&[Add, Sub, Mul]),
            _ if ty.scalar() != Scalar::F32 => {
                self.pick(&[Add, Add, Sub, Mul, Div, Rem, And, Or, Xor, Shl, Shr])
            }
            _ if self.is(Glsl) => self.pick(&[Add, Sub, Mul]),
            _ => self.pick(&[Add, Add, Sub, Mul, Mul, Rem]),
        }
    }

    pub(super) fn right_operand(&mut self, op: Op, ty: &Type, depth: usize) -> Expr {
        let scalar = Type::Scalar(ty.scalar());
        let ty = match (op, ty) {
            (Op::Mul, Type::Matrix(..)) => &scalar,
            (Op::Add | Op::Sub | Op::Mul | Op::Div | Op::Rem, Type::Vector(..))
                if self.one_in(4) =>
            {
                &scalar
            }
            _ => ty,
        };
        match op {
            Op::Shl | Op::Shr => self.bit_count(&Type::vector(Scalar::U32, ty.words()), 31),
            Op::Rem | Op::Fmod | Op::Mod if ty.scalar() == Scalar::F32 => {
                Expr::constant(ty, &mut |it| it.word(self.pick(&[1.0, 2.0, 4.0, 4.0, -2.0, -4.0])))
            }
            Op::Div | Op::Rem if !self.is(Wgsl) && self.one_in(2) => {
                self.leaf(ty).with(Op::And, 15).with(Op::Add, 1)
            }
            _ => self.expr(ty, depth),
        }
    }

    /// A shift, an offset or a count. WGSL alone defines those that are too large.
    fn bit_count(&mut self, ty: &Type, mask: i32) -> Expr {
        match self.below(3) {
            0 => Expr::constant(ty, &mut |_| self.rng.u32(..=mask.cast_unsigned())),
            1 if self.is(Wgsl) => self.leaf(ty),
            _ => self.leaf(ty).with(Op::And, mask),
        }
    }

    fn builtin(&mut self, ty: &Type, depth: usize) -> Expr {
        use Op::*;
        let (scalar, len) = (ty.scalar(), ty.words());
        let mut ops = vec![Min, Max, Clamp, Convert, Convert];
        if scalar != Scalar::U32 {
            ops.extend([Neg, Abs, Sign]);
        }
        if scalar == Scalar::F32 {
            ops.extend([Floor, Ceil, Trunc]);
            ops.extend([if len == 1 { Dot } else { MatrixProduct }; 4]);
            ops.push([Rem, Mod, Fmod][self.program.language as usize]);
        } else {
            ops.extend([Complement, Bitcast, FirstLeadingBit, FirstTrailingBit]);
            if !self.is(Hlsl) {
                ops.extend([ExtractBits, InsertBits]);
            }
            if !self.is(Hlsl) || scalar == Scalar::U32 {
                ops.extend([CountOneBits, ReverseBits]);
            }
            ops.extend((len == 1 && !self.is(Glsl)).then_some(Dot));
        }
        let (op, inner) = (self.pick(&ops), 2 + self.below(3));
        let args = match op {
            Convert | Bitcast => {
                let mut others = vec![Scalar::I32, Scalar::U32, Scalar::F32, Scalar::Bool];
                others.retain(|&it| it != scalar && (op == Convert || it != Scalar::Bool));
                let from = Type::vector(self.pick(&others), len);
                if op == Convert {
                    return convert(self.expr(&from, depth), ty);
                }
                vec![self.expr(&from, depth)]
            }
            Dot => {
                let vector = Type::Vector(scalar, inner);
                vec![self.expr(&vector, depth), self.leaf(&vector)]
            }
            MatrixProduct => {
                let vector = self.leaf(&Type::Vector(scalar, inner));
                if self.one_in(2) {
                    vec![self.expr(&Type::Matrix(inner, len), depth), vector]
                } else {
                    vec![vector, self.expr(&Type::Matrix(len, inner), depth)]
                }
            }
            Min | Max => vec![self.expr(ty, depth), self.leaf(ty)],
            Clamp => vec![self.expr(ty, depth), self.leaf(ty), self.leaf(ty)],
            Rem | Mod | Fmod => vec![self.expr(ty, depth), self.right_operand(op, ty, depth)],
            ExtractBits | InsertBits => {
                let mut args = vec![self.expr(ty, depth)];
                args.extend((op == InsertBits).then(|| self.leaf(ty)));
                args.extend([self.bit_count(&Type::U32, 15), self.bit_count(&Type::U32, 15)]);
                args
            }
            _ => vec![self.expr(ty, depth)],
        };
        Expr::op(ty, op, args)
    }

    fn matrix(&mut self, columns: usize, rows: usize, depth: usize) -> Expr {
        let ty = &Type::Matrix(columns, rows);
        match self.below(3) {
            0 => Expr::op(ty, Op::Transpose, [self.expr(&Type::Matrix(rows, columns), depth)]),
            1 => {
                let inner = self.pick(&[2, columns, rows]);
                let left = self.expr(&Type::Matrix(inner, rows), depth);
                Expr::op(ty, Op::MatrixProduct, [left, self.leaf(&Type::Matrix(columns, inner))])
            }
            _ => {
                let op = self.arithmetic_op(ty);
                Expr::op(ty, op, [self.expr(ty, depth), self.right_operand(op, ty, 0)])
            }
        }
    }

    fn boolean(&mut self, ty: &Type, depth: usize) -> Expr {
        let is_scalar = ty.words() == 1;
        let op = match self.below(10) {
            0 => return Expr::op(ty, Op::Not, [self.expr(ty, depth)]),
            1 if is_scalar => {
                let vector = Type::Vector(Scalar::Bool, 2 + self.below(3));
                let op = self.pick(&[Op::Any, Op::All]);
                return Expr::op(ty, op, [self.comparison(&vector, depth)]);
            }
            2 | 3 if is_scalar => self.pick(&[Op::LogicalAnd, Op::LogicalOr]),
            4 if self.is(Wgsl) => self.pick(&[Op::And, Op::Or, Op::Eq, Op::Ne]),
            5 => {
                let from = Type::vector(self.number_type(), ty.words());
                return convert(self.expr(&from, depth), ty);
            }
            _ => return self.comparison(ty, depth),
        };
        Expr::op(ty, op, [self.expr(ty, depth), self.expr(ty, depth)])
    }

    fn comparison(&mut self, ty: &Type, depth: usize) -> Expr {
        let op = self.pick(&[Op::Eq, Op::Ne, Op::Lt, Op::Lt, Op::Le, Op::Gt, Op::Gt, Op::Ge]);
        let operand = Type::vector(self.number_type(), ty.words());
        Expr::op(ty, op, [self.expr(&operand, depth), self.leaf(&operand)])
    }
}

/// Converts a scalar or a vector. An integer is first made small enough for a float.
pub fn convert(value: Expr, ty: &Type) -> Expr {
    let value = match (value.ty.scalar(), ty.scalar()) {
        (from, to) if from == to => return value,
        (Scalar::I32, Scalar::F32) => value.with(Op::And, 7).with(Op::Sub, 3),
        (Scalar::U32, Scalar::F32) => value.with(Op::And, 7),
        _ => value,
    };
    Expr::op(ty, Op::Convert, [value])
}
