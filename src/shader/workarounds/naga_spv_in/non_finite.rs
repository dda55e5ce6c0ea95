//! naga refuses a constant that is infinite or NaN, so the shader builds such a number from its
//! bits as it runs.

use naga::{
    AddressSpace, Expression, GlobalVariable, Handle, Literal, Module, Scalar, ScalarKind, Span,
    Type, TypeInner,
    compact::{KeepUnused, compact},
};

use crate::shader::ir::{Pass, Rewriter, Value, rewrite_all};

/// Copying each function also works around a second bug. naga never emits the expression for the
/// old value of a compare-and-exchange, and the copy emits it where it is used.
pub(super) fn compute_at_run_time(module: &mut Module) -> Result<(), String> {
    let word = Type { name: None, inner: TypeInner::Scalar(Scalar::U32) };
    // The bits are combined with this variable, since a browser would fold a constant expression
    // and refuse its result.
    let zero = GlobalVariable {
        name: Some("zero".into()),
        space: AddressSpace::Private,
        binding: None,
        ty: module.types.insert(word, Span::UNDEFINED),
        init: None,
        memory_decorations: Default::default(),
    };
    let mut is_finite = Vec::<bool>::new();
    for (_, expression) in module.global_expressions.iter() {
        is_finite.push(match *expression {
            Expression::Literal(literal) => non_finite(literal).is_none(),
            Expression::Constant(constant) => is_finite[module.constants[constant].init.index()],
            Expression::Compose { ref components, .. } => {
                components.iter().all(|it| is_finite[it.index()])
            }
            _ => true,
        });
    }
    let has_any = is_finite.contains(&false);
    let zero = has_any.then(|| module.global_variables.append(zero, Span::UNDEFINED));
    rewrite_all(module, |module, mut new| {
        for (old, expression) in new.old.expressions.iter() {
            if let (&Expression::Constant(constant), Some(zero)) = (expression, zero)
                && !is_finite[module.constants[constant].init.index()]
            {
                let value = compute(&mut new, module, module.constants[constant].init, zero);
                new.values.insert(old, value);
            }
        }
        new.run(&mut Unchanged)
    })?;
    if has_any {
        compact(module, KeepUnused::No);
    }
    Ok(())
}

struct Unchanged;

impl Pass for Unchanged {}

/// The number as an `f32`, and its own width.
fn non_finite(literal: Literal) -> Option<(f32, u8)> {
    let number = match literal {
        Literal::F16(number) => number.to_f32(),
        Literal::F32(number) => number,
        Literal::F64(number) if !number.is_finite() => number as f32,
        _ => return None,
    };
    (!number.is_finite()).then_some((number, literal.width()))
}

fn compute(
    new: &mut Rewriter,
    module: &Module,
    global: Value,
    zero: Handle<GlobalVariable>,
) -> Value {
    match module.global_expressions[global] {
        Expression::Constant(constant) => {
            compute(new, module, module.constants[constant].init, zero)
        }
        Expression::Compose { ty, ref components } => {
            let components = components.iter().map(|&it| compute(new, module, it, zero)).collect();
            new.add(Expression::Compose { ty, components })
        }
        Expression::Literal(literal) => {
            let Some((number, width)) = non_finite(literal) else {
                return new.add(Expression::Literal(literal));
            };
            let (pointer, bits) =
                (new.add(Expression::GlobalVariable(zero)), new.number(number.to_bits()));
            let zero = new.add(Expression::Load { pointer });
            let expr = new.binary(bits, naga::BinaryOperator::InclusiveOr, zero);
            let expr = new.add(Expression::As { expr, kind: ScalarKind::Float, convert: None });
            new.add(Expression::As { expr, kind: ScalarKind::Float, convert: Some(width) })
        }
        ref zeros => new.add(zeros.clone()),
    }
}
