//! naga writes a signed `%` as it is for Vulkan and OpenGL, which leave it undefined for negative
//! numbers. NVIDIA's drivers take those as unsigned (wgpu 9674 and 9687).

use naga::{
    BinaryOperator as Operator, Expression, Module, ScalarKind, TypeInner,
    valid::{FunctionInfo, ModuleInfo},
};

use crate::shader::ir::{Pass, Rewriter, Value, rewrite_all};

/// Turns `a % b` into `a - a / b * b`, with 1 in place of a `b` that is 0.
pub(crate) fn divide_for_remainders(module: &mut Module, info: &ModuleInfo) -> Result<(), String> {
    let functions = module.functions.iter().map(|(handle, _)| &info[handle]);
    let entry_points = (0..module.entry_points.len()).map(|index| info.get_entry_point(index));
    let mut infos = functions.chain(entry_points).collect::<Vec<_>>().into_iter();
    rewrite_all(module, |module, rewriter| {
        rewriter.run(&mut Remainders(module, infos.next().ok_or("a function is not validated")?))
    })
}

struct Remainders<'a>(&'a Module, &'a FunctionInfo);

impl Pass for Remainders<'_> {
    fn expression(&mut self, new: &mut Rewriter, old: Value) -> Result<bool, String> {
        let Expression::Binary { op: Operator::Modulo, left, right } = new.old.expressions[old]
        else {
            return Ok(false);
        };
        let ty = self.1[right].ty.inner_with(&self.0.types);
        let signed = ty.scalar().filter(|scalar| scalar.kind == ScalarKind::Sint);
        let Some((scalar, zero)) = signed.zip(signed.and_then(naga::Literal::zero)) else {
            return Ok(false);
        };
        let (dividend, divisor) = (new.value(left), new.value(right));
        let mut zero = new.add(Expression::Literal(zero));
        if let &TypeInner::Vector { size, .. } = ty {
            zero = new.add(Expression::Splat { size, value: zero });
        }
        let expr = new.binary(divisor, Operator::Equal, zero);
        let one = new.add(Expression::As { expr, kind: scalar.kind, convert: Some(scalar.width) });
        let divisor = new.binary(divisor, Operator::Add, one);
        let quotient = new.binary(dividend, Operator::Divide, divisor);
        let whole = new.binary(quotient, Operator::Multiply, divisor);
        let remainder = new.binary(dividend, Operator::Subtract, whole);
        new.values.insert(old, remainder);
        Ok(true)
    }
}
