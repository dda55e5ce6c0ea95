//! naga leaves some integer operations as they are for APIs that do not define them as WGSL does:
//!
//! - `%` of negative numbers, on Vulkan and OpenGL. NVIDIA's drivers take them as unsigned (wgpu 9674
//!   and 9687).
//! - A shift by the number's width or more, on both.
//! - A division by zero, on OpenGL.

use naga::{
    BinaryOperator as Operator, Expression, Literal, Module, ScalarKind, TypeInner,
    valid::{FunctionInfo, ModuleInfo},
};

use crate::shader::ir::{Pass, Rewriter, Value, rewrite_all};

/// Masks each shift's count, divides by 1 in place of 0, and turns `a % b` into `a - a / b * b`.
pub(crate) fn define_integers(module: &mut Module, info: &ModuleInfo) -> Result<(), String> {
    let functions = module.functions.iter().map(|(handle, _)| &info[handle]);
    let entry_points = (0..module.entry_points.len()).map(|index| info.get_entry_point(index));
    let mut infos = functions.chain(entry_points).collect::<Vec<_>>().into_iter();
    rewrite_all(module, |module, rewriter| {
        rewriter.run(&mut Integers(module, infos.next().ok_or("a function is not validated")?))
    })
}

struct Integers<'a>(&'a Module, &'a FunctionInfo);

impl Pass for Integers<'_> {
    fn expression(&mut self, new: &mut Rewriter, old: Value) -> Result<bool, String> {
        use Operator::{Divide, Modulo, ShiftLeft, ShiftRight};
        let Expression::Binary { op: op @ (Divide | Modulo | ShiftLeft | ShiftRight), left, right } =
            new.old.expressions[old]
        else {
            return Ok(false);
        };
        let type_of = |value: Value| self.1[value].ty.inner_with(&self.0.types);
        let scalar = type_of(left).scalar().filter(|scalar| scalar.kind != ScalarKind::Float);
        let Some((scalar, zero)) = scalar.zip(scalar.and_then(Literal::zero)) else {
            return Ok(false);
        };
        // naga's validator has already checked a literal operand.
        let is_checked =
            matches!(new.old.expressions[right], Expression::Literal(it) if it != zero);
        let splat = |new: &mut Rewriter, literal| {
            let value = new.add(Expression::Literal(literal));
            let &TypeInner::Vector { size, .. } = type_of(right) else { return value };
            new.add(Expression::Splat { size, value })
        };
        let (a, mut b) = (new.value(left), new.value(right));
        if !is_checked && matches!(op, ShiftLeft | ShiftRight) {
            let mask = splat(new, Literal::U32(8 * u32::from(scalar.width) - 1));
            b = new.binary(b, Operator::And, mask);
        } else if !is_checked {
            let zero = splat(new, zero);
            let expr = new.binary(b, Operator::Equal, zero);
            let one =
                new.add(Expression::As { expr, kind: scalar.kind, convert: Some(scalar.width) });
            b = new.binary(b, Operator::Add, one);
        }
        let result = if op == Modulo && scalar.kind == ScalarKind::Sint {
            let quotient = new.binary(a, Divide, b);
            let whole = new.binary(quotient, Operator::Multiply, b);
            new.binary(a, Operator::Subtract, whole)
        } else {
            new.binary(a, op, b)
        };
        new.values.insert(old, result);
        Ok(true)
    }
}
